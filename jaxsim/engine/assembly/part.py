"""What a part of an assembled model declares and does."""

import abc
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

import equinox as eqx
import jax
from jaxtyping import Array

from jaxsim.engine.assembly.updates import Change, State, Step, Storage, Update, Year
from jaxsim.engine.chance.decay import Floats
from jaxsim.engine.chance.draws import Outcome
from jaxsim.engine.context import Context
from jaxsim.engine.declarations.census import History, Question
from jaxsim.engine.declarations.outputs import Output, Strata, Totals
from jaxsim.engine.rates.effects import Effect, People

Kind = TypeVar("Kind")


class Place(str):
    """A part's name in its model, which prefixes its columns. It also leads to the model's other parts."""

    model: Any

    @classmethod
    def of(cls, name: str, model: Any) -> "Place":
        place = cls(name)
        place.model = model
        return place

    def among(self, kind: type[Kind]) -> dict["Place", Kind]:
        every = self.model.modules.items()
        return {Place.of(name, self.model): each for name, each in every if isinstance(each, kind)}

    def only(self, kind: type[Kind]) -> Kind:
        (found,) = self.among(kind).values()
        return found

    @property
    def population(self) -> "Demography":
        return self.model.demography

    @property
    def strata(self) -> Strata:
        return self.model.reported_strata


def named(name: str, own: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{name}.{key}": value for key, value in own.items()}


def prefixed(name: str, *own: str) -> list[str]:
    return [f"{name}.{key}" for key in own]


class Scoring(NamedTuple):
    """How derivatives pass through a part. Names are those of its columns and outputs."""

    fades: bool = False
    """Whether its events bear only on the near future, and on what is `remembered`."""
    averages: bool = False
    """Whether it can pass on the derivative of its events' mean, in place of their scores."""
    recurs: bool = False
    """Whether it infects people again and again. Locking scores in so often has more noise than no fading."""
    remembered: Sequence[str] = ()
    linear: Sequence[str] = ()
    """Those that carry only the derivative of their mean, which no effect or ratio can use."""
    missed: Mapping[str, Sequence[str]] = {}
    """For a group of parameters, or "" for all, the outputs whose derivatives it gets wrong."""


class Part(eqx.Module):
    """Every rate in a step reads the columns as they were at its start, so parts may read each other."""

    joins: ClassVar[bool] = False
    """Whether it makes one person's course depend on another's."""
    kills: ClassVar[bool] = False
    lifelong: ClassVar[bool] = False
    """Whether its columns are settled when a person enters."""
    essential: ClassVar[bool] = False
    """Whether every output depends on it."""
    ledger: ClassVar[str] = "own"
    shared_columns: ClassVar[tuple[str, ...]] = ()
    """Those that every part of its class adds to."""

    def columns_written(self, name: Place) -> Iterable[str]:
        """All that other parts may read of it, its offers too."""
        return ()

    def columns_read(self, name: Place) -> Iterable[str]:
        """What it needs of other parts, besides what its effects read."""
        return ()

    def awaited(self, name: Place) -> Iterable[str]:
        """Offers that it takes up within a step, if any part makes them. Those parts go first."""
        return ()

    def check_place(self, name: Place) -> None:
        """Raise `InputError` if it doesn't go with the model's other parts."""

    def cautions_in_place(self, name: Place) -> Iterable[str]:
        """Warnings that depend on the model's other parts."""
        return ()

    def outputs(self, name: Place) -> dict[str, Output]:
        return {}

    def questions(self, name: Place) -> dict[str, Question]:
        """The columns that an expression can ask about, besides its person-level outputs."""
        return {}

    def histories(self, name: Place) -> dict[str, History]:
        return {}

    def scoring(self, name: Place) -> Scoring:
        return Scoring()

    def group_names(self) -> tuple[str, ...]:
        """Of the groups that it numbers in the column `group`, by which outputs are broken down."""
        return ()

    def table_sizes(self, name: Place, size: int) -> dict[str, int]:
        return {}

    def storage(self, name: Place, context: Context) -> Storage:
        return Storage({}, {})

    def entrants(self, name: Place, people: People, context: Context) -> Update:
        """Its columns for people who are about to enter, given their `id` and lifelong columns."""
        return Update({}, {})

    def first_state(self, name: Place, people: People, context: Context) -> Change:
        """Its tables, and how the first people differ from entrants."""
        return Change()

    def start_year(self, name: Place, people: People) -> People:
        """The columns that are reset each year."""
        return {}

    def seen(self, name: Place, people: People, context: Context) -> People:
        """Columns that a step sees besides the stored ones, or in their place. Each is its person's own."""
        return {}

    def move(self, name: Place, step: Step, context: Context) -> Change:
        return Change()

    def deaths_caused(self, name: Place, people: People, spared: Floats, context: Context) -> Outcome:
        """Whom a part that `kills` takes in this step, of those `spared` by other causes."""
        raise NotImplementedError

    def may_kill(self, name: Place, people: People, context: Context) -> Array:
        """A cheap test that leaves out nobody whom `deaths_caused` takes."""
        raise NotImplementedError

    def surveyed(self, name: Place, people: People, state: State) -> People:
        """At a year's end, the person-level outputs that are not stored columns."""
        return {}

    def observed(self, name: Place, people: People, state: State) -> Totals:
        """At a year's end, stocks that are not sums over people."""
        return {}


class Process(Part):
    """Something that happens to each person, and seldom in any one step."""

    @abc.abstractmethod
    def enter(self, name: str, identity: Array, context: Context) -> People:
        """The columns of people who are about to enter."""

    @abc.abstractmethod
    def step(self, name: str, people: People, context: Context) -> Update:
        """`people` is everybody at the start of the step; the column `present` is 0 in empty slots."""

    def stirred(self, name: str, people: People, context: Context) -> Array:
        """A cheap test that leaves out nobody who has an event now. Only shipped classes are asked."""
        raise NotImplementedError

    def entrants(self, name: Place, people: People, context: Context) -> Update:
        return Update(self.enter(name, people["id"], context), {})


class Demography(Part):
    """The one part that brings people in and takes them out. Their table is a ring of yearly cohorts.

    It writes `id`, `entry_step`, `alive`, `age`, `present`, and `active` for those who have sex. One whose
    step can change has a method `with_step_days`.
    """

    essential: ClassVar[bool] = True
    edges: ClassVar[tuple[float, ...]]
    days_per_year: ClassVar[float]
    rare: ClassVar[bool] = False
    """Whether a lean year works out `leaving` only for those whom `may_leave` names."""

    @property
    @abc.abstractmethod
    def steps_per_year(self) -> int: ...

    def columns_written(self, name: Place) -> Iterable[str]:
        return "id", "entry_step", "alive", "age", "present", "active"

    def questions(self, name: Place) -> dict[str, Question]:
        return {"active": Question("share", "past sexual debut", columns=("active",))}

    @abc.abstractmethod
    def founders(self, context: Context) -> Change:
        """Every slot at the start of the burn-in."""

    @abc.abstractmethod
    def arrivals(self, state: State, context: Context) -> tuple[Change, Array] | None:
        """This year's cohort, and its place in the ring, if there is one."""

    @abc.abstractmethod
    def aged(self, people: People, context: Context) -> People:
        """With the columns that follow from the clock."""

    @abc.abstractmethod
    def death_rate(self, age: Floats) -> Floats: ...

    def highest_death_rate(self) -> Floats:
        """Needed, like `may_leave`, only if it is `rare`."""
        raise NotImplementedError

    @abc.abstractmethod
    def leaving(self, name: Place, people: People, context: Context) -> Update:
        """Who is `alive` after this step. `population.deaths` counts every cause."""

    def may_leave(self, name: Place, people: People, context: Context) -> Array:
        raise NotImplementedError

    def through_year(self, state: State, context: Context, year: Year) -> tuple[State, Totals]:
        """`year(state)`, where people go on alone. It may be passed just those who matter."""
        return year(state)


def killers(name: Place) -> dict[Place, Part]:
    return {place: part for place, part in name.among(Part).items() if part.kills}


def all_deaths(name: Place, people: People, background: Outcome, context: Context) -> Update:
    """The deaths of each part that kills, and of all causes together."""
    (died, score), flows = background, {}
    for place, part in killers(name).items():
        own = part.deaths_caused(place, people, people["present"] - died, context)
        died, score, flows[f"{place}.deaths"] = died + own.value, score + own.score, own.value
    return Update({}, flows | {"population.deaths": died}, score)


def is_shipped(part: Part) -> bool:
    """Declarations describe the shipped classes' own steps, and so don't serve a user's subclass."""

    def foreign(each: Any) -> bool:
        return isinstance(each, eqx.Module) and not type(each).__module__.startswith("jaxsim.")

    inner = jax.tree.leaves(part, is_leaf=lambda each: isinstance(each, Effect) or foreign(each))
    return not any(foreign(each) and not isinstance(each, Effect) for each in inner)
