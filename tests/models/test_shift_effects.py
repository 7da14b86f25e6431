"""Each effect, alone, estimated from events and time at risk.

The effect is worked out here from the appendix's formula and each person's events. The rate is fitted as
base × effect ** power: a correct model has power 1, and one without the effect has power 0.
"""

import numpy as np
import pytest
from scipy import interpolate

import jaxsim
from jaxsim.engine import Effect
from jaxsim.engine.declarations import naming
from tests.models.shift_records import years

AGES, CURVE = [10, 15, 20, 30, 40, 50, 60], [0.2, 0.9, 1, 0.3, 0.25, 0.7, 1]
RR, DAYS, COUNT = 0.25, 40, 3
RATES = {
    "violence": 6,
    "depression.onset": 3,
    "depression.recovery": 5,
    "drinking.onset": 2.5,
    "drinking.recovery": 4,
    "partnerships.formation": 7,
    "partnerships.dissolution": 9,
}
CONDOM_USE = 0.7
EFFECTS = {
    "violence": "age",
    "depression.onset": "age past recent_violence total_violence",
    "depression.recovery": "duration recent_violence",
    "drinking.onset": "age past depressed recent_violence total_violence",
    "drinking.recovery": "depressed duration recent_violence",
    "partnerships.formation": "age recent_violence total_violence depressed drinking",
    "partnerships.dissolution": "age recent_violence depressed drinking",
    "condoms": "age recent_violence total_violence depressed drinking",
}
EVERY = [(process, effect) for process, effects in EFFECTS.items() for effect in effects.split()]
PLAIN = jaxsim.model("shift").set(
    {"*.rr": 1, "*.age.values": 1, "*.cv": 0, "*.duration.days": np.inf, "population.mortality.values": 0}
    | {f"{process}.rate.mean": rate for process, rate in RATES.items()}
    | {"*_violence.days": DAYS, "*.count": COUNT, "partnerships.max_partners.mean": 1000}
    | {"condoms.probability.mean": CONDOM_USE, "condoms.probability.sd": 0}
)


def before(events):
    return np.cumsum(events, axis=0) - events


def days_since(events):
    week = np.arange(52)[:, None]
    latest = np.maximum.accumulate(np.where(events > 0, week, -np.inf), axis=0)
    return 7 * (week - np.vstack([np.full_like(latest[:1], -np.inf), latest[:-1]]))


def current(flows, condition):
    return before(flows[f"{condition}.onset.events"] - flows[f"{condition}.recovery.events"])


def expected_effect(process, effect, flows, age):
    violence, onsets = flows["violence.events"], flows.get(f"{process.partition('.')[0]}.onset.events")
    formulas = {
        "age": lambda: interpolate.PchipInterpolator([0, *AGES, 70], [CURVE[0], *CURVE, CURVE[-1]])(age),
        "past": lambda: np.where(before(onsets) > 0, RR, 1),
        "depressed": lambda: RR ** current(flows, "depression"),
        "drinking": lambda: RR ** current(flows, "drinking"),
        "recent_violence": lambda: 1 + (RR - 1) * np.exp(-days_since(violence) / DAYS),
        "total_violence": lambda: 1 + (RR - 1) * (1 - np.exp(-before(violence) / COUNT)),
        "duration": lambda: np.exp(-days_since(onsets) / DAYS),
    }
    return formulas[effect]()


def observations(process, state, flows, acts, age, ratio):
    """What happened, and its mean and variance as a function of the power."""
    present, pairs = flows["present"] > 0, state.tables["pairs"]
    if process in ("condoms", "partnerships.dissolution"):
        week, row = np.nonzero(pairs.ends[:, 0] != pairs.ends[:, 1])
        ends = pairs.ends[week, :, row].T
        first, second = (ratio[week, end] for end in ends)
        if process == "condoms":
            total = acts.total[week, row]
            return (
                total - acts.condomless[week, row],
                total,
                lambda k: CONDOM_USE * (first**k + second**k) / 2,
            )
        keys, next_week = (week * 10**5 + ends[0]) * 10**5 + ends[1], np.minimum(week + 1, 51)
        followed = (week < 51) & present[next_week, ends[0]] & present[next_week, ends[1]]
        events, ratio = ~np.isin(keys + 10**10, keys)[followed], (first * second)[followed]
    else:
        condition, _, end = process.partition(".")
        if process == "partnerships.formation":
            present &= (
                (age > state.people["debut_age"]) & (age < 59.9) & (state.people["partnerships.max"] > 9)
            )
        elif end:
            present &= current(flows, condition) == (end == "recovery")
        events, ratio = flows[f"{process}.events"][present], ratio[present]
        if process in ("violence", "partnerships.formation"):
            return events, None, lambda k: RATES[process] / 52 * ratio**k
    return events, 1, lambda k: -np.expm1(-RATES[process] / 52 * ratio**k)


def estimate(events, trials, chance):
    """The maximum-likelihood power and its standard error, by Fisher scoring. No trials means Poisson."""
    power = 0.5
    for _ in range(5):
        mean, slope = chance(power), (chance(power + 1e-4) - chance(power - 1e-4)) / 2e-4
        variance, count = (mean, 1) if trials is None else (mean * (1 - mean), trials)
        information = np.sum(count * slope**2 / variance)
        power += np.sum((events - count * mean) * slope / variance) / information
    return power, information**-0.5


def fitted_power(process, effect, model):
    ((state, flows, acts),) = years(model, 3000, 1, seed=EVERY.index((process, effect)))
    age = 10 + (np.arange(52)[:, None] - state.people["entry_step"]) / 52
    ratio = expected_effect(process, effect, flows, age).astype(float)
    return estimate(*observations(process, state, flows, acts, age, ratio))


def test_the_list_here_is_the_models_29_effects():
    declared = {name for name, part in naming.parts(PLAIN) if isinstance(part, Effect)}
    assert declared == {f"{process}.{effect}" for process, effect in EVERY} and len(declared) == 29


@pytest.mark.parametrize(("process", "effect"), EVERY)
def test_each_effect_is_recovered(process, effect):
    field, value = {"age": ("values", CURVE), "duration": ("days", DAYS)}.get(effect, ("rr", RR))
    power, error = fitted_power(process, effect, PLAIN.set({f"{process}.{effect}.{field}": value}))
    assert abs(power - 1) < 3.7 * error < 0.2


@pytest.mark.parametrize("process", ["drinking.recovery", "partnerships.dissolution", "condoms"])
def test_an_effect_that_is_off_is_not_found(process):
    power, error = fitted_power(process, "depressed", PLAIN)
    assert abs(power) < 3.7 * error < 0.2


def test_ramp_and_step_shapes():
    people = {"violence.days_since": np.array([7.0, 39, 40, 90]), "violence.ever": 1.0}
    draw = jaxsim.engine.Draws(np.zeros(2, np.uint32), np.int32(0))
    for shape, remaining in {"ramp": [33 / 40, 1 / 40, 0, 0], "step": [1, 1, 0, 0]}.items():
        model = PLAIN.set({"*.shape": shape, "condoms.recent_violence.rr": 3})
        found = model.condoms.effects["recent_violence"](people, draw)
        np.testing.assert_allclose(found, 1 + 2 * np.array(remaining), rtol=1e-6)


def test_a_condom_ratio_above_one_divides_non_use():
    ((_, _, acts),) = years(PLAIN.set({"condoms.age.values": 3}), 3000, 1)
    total, expected = acts.total.sum(dtype=float), (1 - CONDOM_USE) / 3
    assert abs(acts.condomless.sum(dtype=float) / total - expected) < 3.5 * np.sqrt(
        expected * (1 - expected) / total
    )
