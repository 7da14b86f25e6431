"""HIV in a table of people. A model says who is exposed and who takes up PrEP; the rest happens here."""

from typing import Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsim.engine.agents import AT_RISK, Storage, Update
from jaxsim.engine.chance.decay import Floats, chance
from jaxsim.engine.chance.draws import Outcome, hold
from jaxsim.engine.chance.hashing import hashed
from jaxsim.engine.context import Context
from jaxsim.engine.declarations.parameters import Parameter
from jaxsim.engine.rates.effects import People
from jaxsim.engine.rates.hazards import DRAWN_AT_ENTRY
from jaxsim.engine.tables.columns import FLAG, Kind, clock, count
from jaxsim.parts.hiv.art import Art
from jaxsim.parts.hiv.course import Cd4, Stages, ViralLoad
from jaxsim.parts.hiv.prep import Prep
from jaxsim.parts.hiv.sources import PAPER
from jaxsim.parts.hiv.testing import Testing
from jaxsim.parts.hiv.transmission import External, Transmission

# At the start, those infected for longer than this are diagnosed and begin ART.
_STARTING_CARE_DAYS = 365
_FLAGS = ("hiv.infected", "hiv.diagnosed", "hiv.on_art", "hiv.art.ever", "hiv.on_prep")


AnyTesting = TypeVar("AnyTesting", bound=Testing)


class Hiv(eqx.Module, Generic[AnyTesting]):
    """Every draw in a step uses the state at that step's start. `people` needs `id`, `age` and `present`."""

    initial_prevalence: Parameter
    entry_prevalence: Parameter
    stages: Stages
    viral_load: ViralLoad
    cd4: Cd4
    transmission: Transmission
    external: External
    testing: AnyTesting
    art: Art
    prep: Prep

    def __init__(self, testing: AnyTesting, art: Art, prep: Prep) -> None:
        meaning, fixed = "with HIV at the start of the burn-in, of people who have sex", "it sets the start"
        self.initial_prevalence = Parameter(0.1, "share", "[0, 1]", meaning, PAPER, fixed=fixed)
        meaning = "newly infected, of people who enter"
        self.entry_prevalence = Parameter(0.01, "share", "[0, 1]", meaning, PAPER, fixed=DRAWN_AT_ENTRY)
        self.stages, self.viral_load, self.cd4 = Stages(), ViralLoad(), Cd4()
        self.transmission, self.external = Transmission(), External()
        self.testing, self.art, self.prep = testing, art, prep

    def check(self, name: str) -> None:
        self.viral_load.check_against(self.stages, name)

    def enter(self, identity: Array, context: Context) -> Update:
        infected, score = context.draw.lasting.whole.event("hiv.entry", identity, self.entry_prevalence.value)
        empty = ("days", "viral_load", "cd4", "diagnosed", "on_prep")
        columns = {f"hiv.{name}": jnp.zeros_like(infected) for name in empty} | self.art.enter(
            identity, context
        )
        kind = self.prep.adherence.draw("hiv.prep.adherence", identity, context.draw)
        columns |= {"hiv.infected": infected, "hiv.prep.adherence_class": kind}
        return Update(columns, {}, score + self.prep.adherence.score(kind, context.draw))

    def seed(self, people: People, active: Floats, context: Context) -> Update:
        """The epidemic at the start of the burn-in, among the `active`: those present who have sex."""
        draw, identity = context.draw.lasting.whole, people["id"]
        seeded = draw.event("hiv.seed", identity, self.initial_prevalence.value, active)
        infected = jnp.where(active > 0, seeded.value, people["hiv.infected"])
        spread = draw.uniform("hiv.seed.days", identity) * (self.stages.survival_days + 1)
        days = seeded.value * jnp.floor(jax.lax.stop_gradient(spread))
        in_care = (days > _STARTING_CARE_DAYS).astype(jnp.float32)
        class_score = in_care * self.art.adherence.score(people["hiv.art.adherence_class"], draw)
        on_prep = draw.event("hiv.seed.prep", identity, self.prep.coverage.value, active * (1 - infected))
        columns = {
            "hiv.infected": infected,
            "hiv.days": days,
            "hiv.viral_load": infected * self.viral_load.untreated(days, self.stages),
            "hiv.cd4": self.cd4.untreated(days, people["age"]),
            "hiv.on_prep": on_prep.value,
        } | dict.fromkeys(("hiv.diagnosed", "hiv.art.ever", "hiv.on_art"), in_care)
        return Update(columns, {}, seeded.score + class_score + on_prep.score)

    def infectivity(self, people: People) -> Floats:
        return self.transmission.infectivity(people, self.stages)

    def susceptibility(self, people: People, context: Context) -> Floats:
        return 1 - people["hiv.infected"] - self.prep.protection(people, context)

    def deaths(self, people: People, mortality: Floats, spared: Floats, context: Context) -> Outcome:
        """Deaths from AIDS, and on ART those above the yearly background `mortality`, among the `spared`."""
        on_art = people["hiv.on_art"]
        # The excess is so small in a step that it serves as its own probability.
        excess = mortality * (self.cd4.mortality_ratio(people["hiv.cd4"]) - 1) * context.step_years
        died, score = context.fused.whole.event(
            "hiv.mortality", hashed(people["id"]), excess, spared * on_art
        )
        return Outcome(died + spared * (1 - on_art) * (people["hiv.days"] > self.stages.survival_days), score)

    def may_die(self, people: People, highest_mortality: Floats, context: Context) -> Array:
        """A cheap test that leaves out nobody whom `deaths` takes."""
        most = highest_mortality * (self.cd4.mortality_rr.value.max() - 1) * context.step_years
        excess = context.draw.may_happen("hiv.mortality", hashed(people["id"]), most)
        return jnp.where(people["hiv.on_art"] > 0, excess, people["hiv.days"] > self.stages.survival_days)

    def storage(self, stay_years: int, context: Context) -> Storage:
        """Its flows include those that a model counts of people who enter and leave with HIV."""
        spell = clock(context.step_days, stay_years)
        kinds = (
            {"hiv.art.days_since_first": spell} | dict.fromkeys(_FLAGS, FLAG) | {"hiv.art.spell_days": spell}
        )
        flows: dict[str, Kind | str] = {
            "hiv.new_infections": "hiv.infected",
            "hiv.diagnoses": "hiv.diagnosed",
        }
        flows |= {"hiv.susceptible": AT_RISK, "hiv.prep.time": AT_RISK, "hiv.prep.stops": count(15)}
        flows |= {
            f"hiv.{name}": count(1) for name in ("network_infections", "entries", "exits", "deaths_with_hiv")
        }
        return Storage(kinds, flows)

    def step(
        self, people: People, caught: Floats, uptake: Floats, active: Floats, context: Context
    ) -> Update:
        """`caught` is 1 for those whom a partner infects now; only the `active` risk external infection."""
        negative = people["present"] * (1 - people["hiv.infected"])
        risk = chance(self.external.rate.value * context.step_years)
        external = context.fused.whole.event(
            "hiv.external", hashed(people["id"]), risk, active * (negative - caught)
        )
        new = caught + external.value
        testing = self.testing.step(people, context)
        art = self.art.step(people, testing.flows["hiv.diagnoses"], context)
        prep = self.prep.step(people, uptake, context)
        columns = testing.columns | art.columns | {"hiv.infected": people["hiv.infected"] + new}
        columns["hiv.on_prep"] = prep.columns["hiv.on_prep"] * (1 - new)
        *flags, stopped = hold(
            context.fused, *(columns[name] for name in _FLAGS), prep.flows["hiv.prep.stops"]
        )
        columns |= dict(zip(_FLAGS, flags, strict=True))
        columns |= self._progress(people, columns, context)
        flows = prep.flows | {
            "hiv.prep.stops": stopped,
            "hiv.susceptible": negative,
            "hiv.new_infections": columns["hiv.infected"] - people["hiv.infected"],
            "hiv.network_infections": caught,
            "hiv.diagnoses": columns["hiv.diagnosed"] - people["hiv.diagnosed"],
        }
        return Update(columns, flows, external.score + testing.score + art.score + prep.score)

    def _progress(self, people: People, after: People, context: Context) -> People:
        """The clocks, viral load and CD4 count at the step's end, given the flags `after` it."""
        days, load, on_art = people["hiv.days"], people["hiv.viral_load"], people["hiv.on_art"] > 0
        infected = after["hiv.infected"]
        running = people["present"] * infected
        if self.art.halts_progression.value:
            running *= ~on_art | self.stages.is_acute(days)
        days += running * context.step_days
        spell = people["hiv.art.spell_days"] + context.step_days
        untreated = self.viral_load.untreated(days, self.stages)
        lapsed = self.viral_load.lapsed(load, untreated, context.step_days)
        off_art = jnp.where(people["hiv.art.ever"] > 0, lapsed, infected * untreated)
        return {
            "hiv.days": days,
            "hiv.art.spell_days": people["hiv.on_art"] * after["hiv.on_art"] * spell,
            "hiv.viral_load": jnp.where(
                on_art, self.viral_load.treated(load, spell, context.step_days), off_art
            ),
            "hiv.cd4": jnp.where(
                on_art,
                self.cd4.treated(people["hiv.cd4"], spell, context.step_years),
                self.cd4.untreated(days, people["age"]),
            ),
        }

    def stocks(self, people: People) -> People:
        """The columns that the standard outputs total."""
        infected, on_art = people["hiv.infected"], people["hiv.on_art"]
        return {
            "hiv.prevalence": infected,
            "hiv.negative": 1 - infected,
            "hiv.diagnosed": people["hiv.diagnosed"],
            "hiv.on_art": on_art,
            "hiv.suppressed": on_art
            * (people["hiv.art.spell_days"] >= self.viral_load.suppression_days.value),
            "hiv.on_prep": people["hiv.on_prep"],
        }
