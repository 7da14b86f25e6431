"""Models whose state has a table of people with declared columns, which the engine can store and tally."""

import abc
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jaxtyping import Array

from jaxsim.engine.context import Context, Needs
from jaxsim.engine.declarations.outputs import Totals
from jaxsim.engine.model import Model
from jaxsim.engine.tables.columns import FLAG, Kind


class Storage(NamedTuple):
    """The kinds of the columns that one part's step writes, and of the flows that it gives.

    A flow's kind is that of its sum over a year, or `AT_RISK` for a step's 0 or 1 that no draw of its part
    decides. It may instead name the column whose growth it is. A column that is not declared is real.
    A `rare` part is stepped by `rare_events`.
    """

    columns: dict[str, Kind]
    flows: dict[str, Kind | str]
    rare: bool = False


AT_RISK = FLAG


class Update(NamedTuple):
    """One step of a part: changed columns, each person's events and steps at risk, and their score."""

    columns: dict[str, Array]
    flows: dict[str, Array]
    score: Any = 0.0


class Derived(NamedTuple):
    """A part of a state that follows from the parameters alone. It is not saved, but worked out again."""

    tables: Any


class Move(NamedTuple):
    """One step: the next state, each person's events and time at risk, and any other totals."""

    state: Any
    flows: dict[str, Array]
    totals: Totals


Year = Callable[[Any], tuple[Any, Totals]]


class AgentModel(Model):
    """Its state is a named tuple with `people`. In a year, nobody passes two of its strata's edges.

    Declarations describe one class's own steps, so a subclass must repeat `needs` to keep their speed.
    """

    @abc.abstractmethod
    def move(self, state: Any, rare: Update, context: Context) -> Move:
        """The whole step, given its rare events."""

    @abc.abstractmethod
    def seen(self, state: Any, context: Context) -> dict[str, Array]:
        """Everybody as effects see them in this step."""

    def rare_events(self, state: Any, context: Context) -> Update:
        """What befalls few people in a step, and depends on nobody else."""
        return Update({}, {})

    def stirred(self, state: Any, context: Context) -> Array | None:
        """A cheap test that leaves out nobody who has a rare event now. A lean year skips the others."""
        return None

    @abc.abstractmethod
    def storage(self, context: Context) -> list[Storage]: ...

    @abc.abstractmethod
    def needs(self, outputs: Sequence[str]) -> Needs: ...

    @abc.abstractmethod
    def most_of_one_age(self, context: Context) -> int:
        """A bound on the people who reach any one age in a year."""

    def packable(self) -> bool:
        """Whether `storage` covers every part, a user's too."""
        return True

    def weight(self, name: str, people: dict[str, Array], context: Context) -> Any:
        """Each person's weight in the total with this name."""
        return 1.0

    def through_year(self, state: Any, context: Context, year: Year) -> tuple[Any, Totals]:
        """`year(state)`. Where people go on alone, a model may pass it just those who matter."""
        return year(state)

    def step(self, state: Any, context: Context) -> tuple[Any, Totals]:
        after, flows, totals = self.move(state, self.rare_events(state, context), context)

        def tally() -> Totals:
            weighted = {name: flow * self.weight(name, after.people, context) for name, flow in flows.items()}
            return self.strata.tally(weighted, *self.members(state, context))

        return after, context.totals_if_reported(tally) | totals


def terms_of(model: Model, output: str) -> list[str]:
    """The declared outputs that this one is made of."""
    if "(" not in output:
        return [output]
    association = model.association(output)
    return [association.outcome.column, association.exposure.column]


def _declares(model: Model) -> bool:
    return isinstance(model, AgentModel) and "needs" in vars(type(model))


def declared_needs(model: Any, outputs: Sequence[str]) -> Needs | None:
    return model.needs(outputs) if _declares(model) else None


def can_be_lean(model: Any, method: str) -> bool:
    """Packed columns carry no derivatives."""
    return method == "exact" and _declares(model) and model.packable()
