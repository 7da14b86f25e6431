"""The second disease: susceptible-infected-susceptible, with one force of infection for everybody."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsim.engine.chance.decay import chance
from jaxsim.engine.chance.draws import Draws
from jaxsim.engine.declarations.parameters import Option, Parameter
from jaxsim.engine.declarations.timing import Timing
from jaxsim.engine.tables.slots import gather
from jaxsim.models.mac import layout
from jaxsim.models.mac.layout import ACTIVE, MONTHS
from jaxsim.models.mac.network import Network, normalised
from jaxsim.models.mac.population import binomial
from jaxsim.models.mac.sex import Condoms, Sex, by_age_group
from jaxsim.models.mac.sources import AT_START, CODE, PAPER
from jaxsim.models.mac.state import State, count, count_cells

Cells = Float[Array, "group age bin"]
_SETTLING_YEARS = 70


class Interaction(eqx.Module):
    """The biological effects of each disease on the other, which the paper proposes and leaves at 1."""

    hiv_acquisition: Parameter
    hiv_transmission: Parameter
    hiv_progression: Parameter
    sti_acquisition: Parameter
    sti_transmission: Parameter
    sti_recovery: Parameter

    def __init__(self) -> None:
        def ratio(meaning: str) -> Parameter:
            return Parameter(1, "ratio", "[0, 1000]", meaning, f"{PAPER}, 2.2.3")

        self.hiv_acquisition = ratio("factor on the HIV hazard of somebody with the second disease")
        self.hiv_transmission = ratio("factor on the HIV hazard from a partner with the second disease")
        self.hiv_progression = ratio("factor on the fall in CD4 with the second disease")
        self.sti_acquisition = ratio("factor on the second disease's hazard for somebody with HIV")
        self.sti_transmission = ratio("factor on the second disease's hazard from somebody with HIV")
        self.sti_recovery = ratio("factor on recovery from the second disease with HIV")


class Contacts(eqx.Module):
    """The force of infection, as a linear function of each cell's prevalence."""

    rate: Cells
    groups: Float[Array, "group group"]
    ages: Float[Array, "group age age"]
    bins: Float[Array, "group bin bin"]

    def force(self, prevalence: Cells) -> Cells:
        mixing = (self.groups, self.ages, self.bins)
        return self.rate * jnp.einsum("ij,iab,ide,jbe->iad", *mixing, prevalence, precision="highest")


def everywhere(active: Cells) -> Float[Array, "group place bin"]:
    return jnp.zeros(layout.SHAPE, active.dtype).at[:, ACTIVE].set(active)


def count_agents(state: State, now: Any) -> Int[Array, "hiv sti group place bin"]:
    agents = state.agents
    index = (2 * agents.hiv + agents.sti) * layout.CELLS + agents.cell(now)
    return count(index, agents.present, 4 * layout.CELLS).reshape(2, 2, *layout.SHAPE)


class Sti(eqx.Module):
    transmission: Parameter
    recovery: Parameter
    contact_factor: Parameter
    initial_prevalence: Parameter
    contact: Option

    def __init__(self) -> None:
        source = f"assumed: one of 16 hypothetical diseases in {PAPER}, 2.2.3"
        self.transmission = Parameter(0.2, "probability", "[0, 1]", "chance of infection per contact", source)
        self.recovery = Parameter(0.2, "per year", "[0, 1000]", "rate of recovery", source)
        meaning = (
            "factor on new partners a year, for this disease only; 12 applies a year's partners each month"
        )
        self.contact_factor = Parameter(1, "ratio", "[0, 1000]", meaning)
        meaning = f"prevalence in every cell before {_SETTLING_YEARS} years of settling"
        self.initial_prevalence = Parameter(0.1, "share", "[0, 1]", meaning, f"{PAPER}, S4", fixed=AT_START)
        meaning = (
            "what `transmission` is per: an act, with a month's acts for each new partner, or a partnership"
        )
        self.contact = Option("act", ("act", "partnership"), meaning, CODE)

    def cautions(self, name: str, timing: Timing) -> Iterator[str]:
        if self.recovery.value > timing.steps_per_year:
            yield (
                f"{name}.recovery is too fast for monthly steps. At {self.recovery.value:.3g} a year, most "
                "infections end within a month, and those that also began in it are never counted."
            )

    def contacts(self, network: Network, sex: Sex, condoms: Condoms) -> Contacts:
        partners, risk = self.contact_factor.value * network.partner_rate(), self.transmission.value
        if self.contact.value == "act":
            acts = by_age_group(sex.fewest_acts.value + sex.most_acts.value)[..., None] / (2 * MONTHS)
            main, casual = (by_age_group(each.value)[..., None] for each in (condoms.main, condoms.casual))
            at_once = jnp.maximum(partners / MONTHS, 1)
            risk = chance(acts / at_once * condoms.hazard(risk, jnp.where(at_once > 1, casual, main)))
        ages = normalised(network.age_mixing.value)
        return Contacts(partners * risk, network.group_mixing(), ages, network.contact_bins())

    def chances(self, force: Array, recovery: Array) -> tuple[Array, Array]:
        """The chances that a month ends infected if it began susceptible, and the reverse.

        These are exact for a steady force. Taking 1 − exp(−rate) for each, as the paper does, would lengthen
        every infection by half a month.
        """
        both = (force + recovery) / MONTHS
        per_rate = jnp.where(both > 0, chance(both) / jnp.maximum(both, 1e-30), 1) / MONTHS
        return force * per_rate, recovery * per_rate

    def settled(self, contacts: Contacts, census: Array) -> Float[Array, "group place bin"]:
        """Prevalence after many years of the mean equations, in a population with the census's ages."""
        people = census[:, ACTIVE].astype(jnp.float32)
        ageing = people[:, :-1] / layout.AGE_WIDTHS[:-1, None]
        arriving = jnp.concatenate([census[:, layout.FIRST_COHORT, None], ageing], 1)
        renewed = jnp.minimum(arriving / (MONTHS * jnp.maximum(people, 1)), 1)

        def month(_: Array, prevalence: Cells) -> Cells:
            onset, recovery = self.chances(contacts.force(prevalence), self.recovery.value)
            prevalence += (1 - prevalence) * onset - prevalence * recovery
            younger = jnp.pad(prevalence[:, :-1], ((0, 0), (1, 0), (0, 0)))
            return prevalence + renewed * (younger - prevalence)

        start = jnp.full(people.shape, self.initial_prevalence.value)
        return everywhere(jax.lax.fori_loop(0, _SETTLING_YEARS * MONTHS, month, start))

    def step(
        self,
        contacts: Contacts,
        interaction: Interaction,
        state: State,
        counted: Array,
        now: Any,
        draw: Draws,
    ) -> tuple[State, Int[Array, "group place bin"]]:
        """A month's infections and recoveries, and the infections in each cell."""
        agents, (people, sti) = state.agents, state.compartments
        infectious = sti + counted[0, 1] + interaction.sti_transmission.value * counted[1, 1]
        force = contacts.force((infectious / jnp.maximum(people + counted.sum((0, 1)), 1))[:, ACTIVE])
        with_hiv = (
            force * interaction.sti_acquisition.value,
            self.recovery.value * interaction.sti_recovery.value,
        )
        switching = jnp.array([self.chances(force, self.recovery.value), self.chances(*with_hiv)])

        onsets, recoveries = binomial(draw, "sti", jnp.stack([people - sti, sti])[:, :, ACTIVE], switching[0])
        compartments = state.compartments._replace(sti=sti + everywhere(onsets - recoveries))

        cell, table = agents.cell(now), jax.vmap(jax.vmap(everywhere))(switching).ravel()
        risk = gather(table, (2 * agents.hiv + agents.sti) * layout.CELLS + cell)
        switched: Bool[Array, " agent"] = agents.present & (draw.uniform("sti.agents", agents.id) < risk)
        infections = everywhere(onsets) + count_cells(cell, switched & ~agents.sti)
        return state._replace(
            agents=agents._replace(sti=agents.sti ^ switched), compartments=compartments
        ), infections
