"""SHIFT with its default values, written in Starsim as jaxsim's opponent in `starsim_race.py`.

It shares no code with jaxsim, and takes every short cut that the defaults allow:

- Common random numbers are off, which is Starsim's fastest setting; jaxsim always has them. Draws come
  straight from each distribution's generator, as `rvs` copies its parameters in every call.
- All effects of violence have the same two scales, so their decay is kept once for each person.
- Age curves are tables by week, and the level ones are left out.
- Each hazard is worked out only for those at risk, and the burn-in has no sex acts and no outputs.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import starsim as ss
from scipy import special
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

WEEKS, STEP_DAYS = 52, 7
ENTRY_AGE, STAY, BANDS = 10, 50 * WEEKS, 5
KNOTS = (10, 15, 20, 30, 40, 50, 60)


def by_week(values: Sequence[float]) -> np.ndarray:
    """A monotone cubic, level at both ends, at each week since entry."""
    slopes = PchipInterpolator(KNOTS, values).derivative()(KNOTS)
    slopes[[0, -1]] = 0
    return CubicHermiteSpline(KNOTS, values, slopes)(ENTRY_AGE + np.arange(STAY) / WEEKS).astype(np.float32)


def gamma(quantile: np.ndarray, mean: float, cv: float) -> np.ndarray:
    return mean * cv**2 * special.gammaincinv(cv**-2, quantile)


def copula(dist: ss.Dist, traits: int, people: int, correlation: float) -> np.ndarray:
    """Quantiles with the same correlation between every two traits."""
    factor = np.linalg.cholesky(correlation + (1 - correlation) * np.eye(traits))
    return special.ndtr(factor @ dist.rng.standard_normal((traits, people)))


def ratio(sim: ss.Sim, uids: ss.uids, effects: dict[str, float]) -> np.ndarray:
    """The product of some effects, each of which is 1 + (rr − 1) · a state between 0 and 1."""
    violence, depression, drinking = (sim.diseases[name] for name in ("violence", "depression", "drinking"))
    states = {
        "recent_violence": violence.recent,
        "total_violence": violence.total,
        "depressed": depression.current,
        "ever_depressed": depression.ever,
        "drinking": drinking.current,
        "ever_drinking": drinking.ever,
    }
    product = np.ones(len(uids), np.float32)
    for state, rr in effects.items():
        product *= 1 + np.float32(rr - 1) * states[state][uids]
    return product


def happens(dist: ss.Dist, hazard: np.ndarray) -> np.ndarray:
    return dist.rng.random(len(hazard), np.float32) < -np.expm1(-hazard)


class Population(ss.Demographics):
    """Entry at 10 at a constant rate, death, and exit at 60."""

    def __init__(self) -> None:
        super().__init__()
        self.hazard = by_week((0.004, 0.004, 0.006, 0.007, 0.010, 0.016, 0.030)) / WEEKS
        self.survival = np.exp(self.hazard - np.cumsum(self.hazard, dtype=float))
        self.dist = ss.random()
        self.define_states(ss.IntArr("week", default=0), ss.BoolArr("leaving"))

    def init_post(self) -> None:
        super().init_post()
        uids, shares = self.sim.people.auids, np.cumsum(self.survival) / self.survival.sum()
        self.week[uids] = np.searchsorted(shares, self.dist.rng.random(len(uids)))
        self.entrants = len(uids) / self.survival.sum()

    def step(self) -> None:
        sim, people = self.sim, self.sim.people
        if new := int(self.entrants * (self.ti + 1)) - int(self.entrants * self.ti):
            uids = people.grow(new)
            for module in (*sim.diseases.values(), sim.networks.partnerships):
                module.enter(uids)
        uids, week = people.auids, self.week.values
        died = uids[happens(self.dist, self.hazard[week])]
        gone = died.concatenate(uids[week == STAY - 1])
        self.leaving[gone] = True
        people.request_death(gone)
        sim.analyzers.tally.add("present", uids)
        sim.analyzers.tally.add("deaths", died)

    def finish_step(self) -> None:
        super().finish_step()
        self.week.raw[: self.week.len_used] += 1


class Violence(ss.Disease):
    def __init__(self) -> None:
        super().__init__()
        self.define_pars(rate=(1, 1), days=30, count=10)
        self.dist = ss.random()
        states = (ss.FloatArr(name, default=0) for name in ("rate", "lifetime", "recent", "total"))
        self.define_states(*states, ss.BoolArr("past_year"))

    def init_post(self) -> None:
        super().init_post()
        self.enter(self.sim.people.auids)

    def enter(self, uids: ss.uids) -> None:
        self.rate[uids] = gamma(self.dist.rng.random(len(uids)), *self.pars.rate) / WEEKS

    def step(self) -> None:
        if self.ti % WEEKS == 0:
            self.past_year[:] = False
            # Far below any effect, and it keeps slow subnormal numbers away.
            self.recent.raw[self.recent.raw < 1e-12] = 0
        counts = self.dist.rng.poisson(self.rate.values)
        some = counts.nonzero()[0]
        exposed = self.sim.people.auids[some]
        self.lifetime[exposed] += counts[some]
        self.total[exposed] = -np.expm1(-self.lifetime[exposed] / self.pars.count)
        self.past_year[exposed] = True
        self.recent[exposed] = 1
        self.recent.raw *= np.float32(np.exp(-STEP_DAYS / self.pars.days))
        self.sim.analyzers.tally.add("violence", exposed, counts[some])


class Condition(ss.Disease):
    """Depression, or hazardous drinking."""

    def __init__(
        self, name: str, onset: dict[str, float], recovery: dict[str, float], age: Sequence[float] = ()
    ) -> None:
        super().__init__(name=name)
        self.define_pars(
            onset=onset, recovery=recovery, rates=((0.01, 1), (1, 1)), correlation=-0.9, days=364
        )
        self.age = by_week(age) if age else None
        self.dist = ss.random()
        states = (ss.FloatArr(name) for name in ("onset_rate", "recovery_rate", "ti_onset"))
        self.define_states(*states, ss.BoolArr("current"), ss.BoolArr("ever"))

    def init_post(self) -> None:
        super().init_post()
        self.enter(self.sim.people.auids)

    def enter(self, uids: ss.uids) -> None:
        onset, recovery = copula(self.dist, 2, len(uids), self.pars.correlation)
        self.onset_rate[uids] = gamma(onset, *self.pars.rates[0]) / WEEKS
        self.recovery_rate[uids] = gamma(recovery, *self.pars.rates[1]) / WEEKS

    def step(self) -> None:
        sim, current = self.sim, self.current.values
        ill, well = sim.people.auids[current], sim.people.auids[~current]
        onset = self.onset_rate[well] * ratio(sim, well, self.pars.onset)
        if self.age is not None:
            onset *= self.age[sim.demographics.population.week[well]]
        duration = np.exp((self.ti_onset[ill] - self.ti) * (STEP_DAYS / self.pars.days))
        recovery = self.recovery_rate[ill] * duration * ratio(sim, ill, self.pars.recovery)
        started, ended = well[happens(self.dist, onset)], ill[happens(self.dist, recovery)]
        self.current[ended] = False
        self.current[started] = self.ever[started] = True
        self.ti_onset[started] = self.ti
        for event, uids in (("time", ill), ("onset", started), ("recovery", ended)):
            sim.analyzers.tally.add(f"{self.name}.{event}", uids)


class Partnerships(ss.Network):
    """Formation, dissolution, sex acts and condom use."""

    def __init__(self) -> None:
        super().__init__()
        self.define_pars(
            turnover=(364 / 30, 0.577),
            most_partners=1.5,
            correlation=0.9,
            acts=(100, 0.38),
            condom_use=(0.5, 0.158),
            formation={"recent_violence": 0.5, "total_violence": 0.5, "depressed": 0.5, "drinking": 2},
            dissolution={"recent_violence": 1.5, "depressed": 2, "drinking": 2},
            condoms={"recent_violence": 0.8, "total_violence": 0.8, "depressed": 0.8, "drinking": 0.7},
        )
        self.dist = ss.random()
        traits = ("debut_week", "formation_rate", "dissolution_rate", "act_rate", "condom_base")
        self.define_states(
            *(ss.FloatArr(name) for name in traits),
            *(ss.IntArr(name, default=0) for name in ("most", "current", "lifetime", "sought")),
        )

    def init_post(self) -> None:
        super().init_post(add_pairs=False)
        self.enter(self.sim.people.auids)

    def enter(self, uids: ss.uids) -> None:
        pars = self.pars
        formation, dissolution, most = copula(self.dist, 3, len(uids), pars.correlation)
        debut, acts, condoms = self.dist.rng.random((3, len(uids)))
        self.debut_week[uids] = (5 + 10 * debut) * WEEKS
        self.formation_rate[uids] = gamma(formation, *pars.turnover) / WEEKS
        self.dissolution_rate[uids] = gamma(dissolution, *pars.turnover) / WEEKS
        self.most[uids] = 1 + np.log1p(-most) // np.log(1 - 1 / pars.most_partners)
        self.act_rate[uids] = gamma(acts, *pars.acts) / WEEKS
        mean, deviation = pars.condom_use
        total = mean * (1 - mean) / deviation**2 - 1
        self.condom_base[uids] = special.betaincinv(mean * total, (1 - mean) * total, condoms)

    def step(self) -> None:
        tally, leaving = self.sim.analyzers.tally, self.sim.demographics.population.leaving
        partners = self.p1.concatenate(self.p2)
        if tally.reporting:
            self.have_sex(partners)

        base = self.dissolution_rate[partners].reshape(2, -1).mean(0)
        effects = ratio(self.sim, partners, self.pars.dissolution).reshape(2, -1).prod(0)
        dissolved = happens(self.dist, base * effects)
        ended = dissolved | leaving[partners].reshape(2, -1).any(0)
        tally.add("partnered", partners)
        tally.add("dissolved", partners[np.tile(dissolved, 2)])
        np.subtract.at(self.current.raw, np.asarray(partners)[np.tile(ended, 2)], 1)
        self.remove_edges(ended)
        requests = self.seek()
        self.add_pairs(requests[~leaving[requests]])

    def have_sex(self, partners: ss.uids) -> None:
        acts = self.dist.rng.poisson(self.act_rate[partners].reshape(2, -1).mean(0))
        # No default effect raises condom use, so the rule for ratios above 1 isn't needed.
        use = self.condom_base[partners] * ratio(self.sim, partners, self.pars.condoms)
        condomless = self.dist.rng.binomial(acts, 1 - use.reshape(2, -1).mean(0))
        self.sim.analyzers.tally.add("acts", partners, np.tile(acts, 2))
        self.sim.analyzers.tally.add("condomless", partners, np.tile(condomless, 2))

    def seek(self) -> ss.uids:
        """Each person, once for each partner whom they seek now or failed to find in the last step."""
        sim, room = self.sim, self.most.values - self.current.values
        free = ((room > 0) & (sim.demographics.population.week.values > self.debut_week.values)).nonzero()[0]
        uids = sim.people.auids[free]
        new = self.dist.rng.poisson(self.formation_rate[uids] * ratio(sim, uids, self.pars.formation))
        self.sought[uids] = sought = np.minimum(self.sought[uids] + new, room[free])
        sim.analyzers.tally.add("free", uids)
        return uids.repeat(sought)

    def add_pairs(self, requests: ss.uids) -> None:
        shuffled = self.dist.rng.permutation(np.asarray(requests))[: len(requests) // 2 * 2].reshape(2, -1)
        first, second, people = shuffled.min(0), shuffled.max(0), self.sim.people.n_uids
        # A pair's key is even if it exists, and odd if it is proposed, so one sort finds all duplicates.
        existing = np.asarray(self.p1) * people + np.asarray(self.p2)
        keys = np.sort(np.concatenate([2 * existing, 2 * (first * people + second)[first != second] + 1]))
        first, second = np.divmod(keys[(keys & 1 == 1) & (np.diff(keys >> 1, prepend=-1) > 0)] >> 1, people)
        self.append(p1=ss.uids(first), p2=ss.uids(second), beta=np.ones(len(first), np.float32))
        formed = np.concatenate([first, second])
        for state, change in ((self.current, 1), (self.lifetime, 1), (self.sought, -1)):
            np.add.at(state.raw, formed, change)
        self.sim.analyzers.tally.add("formed", ss.uids(formed))


class Tally(ss.Analyzer):
    """Each reported year's outputs, under jaxsim's names, for all ages and by ten-year band."""

    def __init__(self, burn_in: int) -> None:
        super().__init__()
        self.first_step = burn_in * WEEKS
        self.band = np.arange(STAY) // (STAY // BANDS)
        self.totals: dict[str, Any] = defaultdict(float)
        self.years: list[dict[str, np.ndarray]] = []

    @property
    def reporting(self) -> bool:
        return self.ti >= self.first_step

    def add(self, name: str, uids: ss.uids, values: np.ndarray | None = None, weeks_on: int = 0) -> None:
        if self.reporting:
            band = self.band[self.sim.demographics.population.week[uids] + weeks_on]
            self.totals[name] += np.bincount(band, values, BANDS)

    def step(self) -> None:
        if not self.reporting or (self.ti + 1) % WEEKS:
            return
        sim, network, alive = self.sim, self.sim.networks.partnerships, self.sim.people.alive.uids
        stocks = {
            f"{name}.{state}": getattr(sim.diseases[name], state)[alive]
            for name in sim.diseases
            for state in (("lifetime", "past_year") if name == "violence" else ("current", "ever"))
        } | {
            "partners.current": network.current[alive],
            "partners.lifetime": network.lifetime[alive],
            "partners.concurrent": network.current[alive] >= 2,
        }
        for name, values in (stocks | {"population": None}).items():
            self.add(name, alive, values, weeks_on=1)
        total = {name: np.append(bands.sum(), bands) for name, bands in self.totals.items()}
        self.totals.clear()

        rates = {
            "population.mortality.incidence": ("deaths", "present"),
            "violence.incidence": ("violence", "present"),
            "partnerships.formation.incidence": ("formed", "free"),
            "partnerships.dissolution.incidence": ("dissolved", "partnered"),
            "sex.acts": ("acts", "present"),
            "sex.condomless_acts": ("condomless", "present"),
        }
        for name in ("depression", "drinking"):
            total[f"{name}.free"] = total["present"] - total[f"{name}.time"]
            rates[f"{name}.onset.incidence"] = (f"{name}.onset", f"{name}.free")
            rates[f"{name}.recovery.incidence"] = (f"{name}.recovery", f"{name}.time")
        with np.errstate(invalid="ignore"):
            self.years.append(
                {
                    "population": total["population"],
                    "sex.condom_share": 1 - total["condomless"] / total["acts"],
                }
                | {name: total[name] / total["population"] for name in stocks}
                | {name: WEEKS * total[events] / total[time] for name, (events, time) in rates.items()}
            )


def run(seed: int, size: int, burn_in: int, years: int) -> dict[str, np.ndarray]:
    """One replicate: each output by year and age, with all ages first."""
    ss.options.crn = False
    violent: dict[str, float] = {"recent_violence": 2, "total_violence": 2}
    sim = ss.Sim(
        n_agents=size,
        start=0,
        dt=1 / WEEKS,
        stop=burn_in + years - 0.5 / WEEKS,
        demographics=Population(),
        networks=Partnerships(),
        # Each steps before whatever it depends on, so every rate sees the state at the step's start.
        diseases=[
            Condition(
                "drinking",
                onset=violent | {"ever_drinking": 3, "depressed": 3},
                recovery={"recent_violence": 0.5, "depressed": 1 / 3},
            ),
            Condition(
                "depression",
                onset=violent | {"ever_depressed": 3},
                recovery={"recent_violence": 0.5},
                age=(0.25, 0.7, 1, 1, 0.85, 0.7, 0.6),
            ),
            Violence(),
        ],
        analyzers=Tally(burn_in),
        rand_seed=seed,
        use_aging=False,
        people_results=False,
        verbose=0,
    ).run()
    reported = sim.analyzers.tally.years
    return {name: np.stack([year[name] for year in reported]) for name in reported[0]}
