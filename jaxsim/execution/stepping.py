"""One batch of runs, a year at a time. A year that overflows a table is repeated with a larger one."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from jaxsim.engine import loop
from jaxsim.engine.context import Plan
from jaxsim.engine.errors import InputError, SimulationError
from jaxsim.engine.scenario import Scenario
from jaxsim.engine.tables import slots
from jaxsim.execution import machine, programs
from jaxsim.io import states

_GROWTH = 1.5
_MOST_ROWS = 2**24  # row numbers must stay exact in single precision


class Position(NamedTuple):
    """The state after `year` years, and each reported year's values by run, output, age and group.

    `years_at_risk` has each rate's denominator, for the reported years that were not read from a file.
    """

    plan: Plan
    state: Any
    year: int
    values: tuple[np.ndarray, ...] = ()
    years_at_risk: tuple[dict[str, np.ndarray], ...] = ()


@dataclasses.dataclass
class Stepper:
    """`plans` starts with the smallest, and is shared: a size that one run has compiled serves the others."""

    batch: programs.Batch
    scenario: Scenario
    plans: list[Plan]
    tick: Callable[[int], None]

    WORKING_COPIES: ClassVar[int] = 6
    """A generous bound on a run's memory, in states."""

    @property
    def strata_shape(self) -> tuple[int, int]:
        strata = self.scenario.model.strata
        return len(strata.age_labels), len(strata.group_labels)

    def begin(self) -> Position:
        plan = self.plans[0]
        # Compiling sets the peak of memory. The larger program goes first, and the other reuses its space.
        self.batch.program(programs.advance, plan)
        while True:
            state = self.batch.program(programs.begin, plan)(None, 0)
            larger = self._larger(plan, self.batch.program(programs.demand, plan)(state, 0))
            if larger is None:
                return Position(plan, state, 0)
            plan = larger

    def until(self, position: Position, end: int) -> Position:
        plan, state, year, values, times = position
        advance = self.batch.program(programs.advance, plan)
        while year < end:
            after, record = advance(state, year)
            outputs, finite, demand, at_risk = self.batch.lift(record)
            if larger := self._larger(plan, demand):
                plan, state = larger, slots.enlarge(state, self.batch.state_shapes(larger))
                advance = self.batch.program(programs.advance, plan)
                continue
            self._check(finite, f" in year {year + 1}, counting the burn-in")
            state, year = after, year + 1
            if year > self.scenario.burn_in:
                values, times = (*values, outputs), (*times, at_risk)
            self.tick(1)
        return Position(plan, state, year, values, times)

    def differentiate(self, names: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Values and their derivatives. An overflow repeats the whole run, so start with the most room."""
        plan, years = self.plans[-1], (self.scenario.burn_in, self.scenario.years)
        while True:
            self.tick(0)
            program = self.batch.program(programs.differentiate, plan, names, *years)
            slopes, (values, finite, demand) = self.batch.lift(program(None, 0))
            if (larger := self._larger(plan, demand)) is None:
                self._check(finite, "")
                self.tick(sum(years))
                return values, slopes
            plan = larger

    def values(self, position: Position) -> np.ndarray:
        """By run, output, year, age and group."""
        if position.values:
            return np.stack(position.values, axis=2)
        return np.empty((self.batch.width, len(position.plan.outputs), 0, *self.strata_shape), np.float32)

    def years_at_risk(self, position: Position) -> list[dict[str, np.ndarray]]:
        """For each run, each rate's denominator by year, age and group."""
        years = position.years_at_risk
        return [
            {name: np.stack([year[name][k] for year in years]) for name in years[0]}
            for k in range(self.batch.width)
        ]

    def interview(self, position: Position) -> list[Any]:
        census = self.batch.lift(
            self.batch.program(loop.interview, position.plan)(position.state, position.year)
        )
        return [jax.tree.map(lambda array, k=k: array[k], census) for k in range(self.batch.width)]

    def save(self, position: Position) -> list[states.Saved]:
        arrays, capacity = states.named(self.batch.lift(position.state)), dict(position.plan.capacity)
        return [
            states.Saved(position.year, capacity, {name: array[k] for name, array in arrays.items()}, values)
            for k, values in enumerate(self.values(position))
        ]

    def restore(self, saved: Sequence[states.Saved]) -> Position:
        first = self.plans[0]
        capacity = tuple(
            (t, max(rows, *(each.capacity.get(t, 0) for each in saved))) for t, rows in first.capacity
        )
        plan = dataclasses.replace(first, capacity=capacity)
        shapes = self.batch.state_shapes(plan)
        leaves = []
        for name, target in states.named(shapes).items():
            if name not in saved[0].arrays:
                raise InputError(f"The saved state lacks {name}: it is from another model.")
            one = jax.ShapeDtypeStruct(target.shape[self.batch.width > 1 :], target.dtype)
            leaves.append(
                np.stack([slots.enlarge(each.arrays[name].astype(one.dtype), one) for each in saved])
            )
        state = self.batch.lower(jax.tree.unflatten(jax.tree.structure(shapes), leaves))
        self.tick(saved[0].year)
        values = tuple(np.moveaxis(np.stack([each.values for each in saved]), 2, 0))
        return Position(plan, state, saved[0].year, values)

    def _check(self, finite: np.ndarray, when: str) -> None:
        if not finite.all():
            raise SimulationError(
                f"The run's totals stopped being finite{when}. "
                "A rate may be too large, or an added effect negative or NaN."
            )

    def _larger(self, plan: Plan, demand: Mapping[str, Any]) -> Plan | None:
        """A plan with room for `demand`, or nothing if `plan` has it."""
        needed = {table: max(int(np.max(demand[table])), rows) for table, rows in plan.capacity}
        if needed == dict(plan.capacity):
            return None
        for known in self.plans:
            if all(rows >= needed[table] for table, rows in known.capacity):
                return known
        capacity = []
        for (table, rows), (_, first) in zip(plan.capacity, self.plans[0].capacity, strict=True):
            if needed[table] > _MOST_ROWS:
                raise SimulationError(f"The table of {table} needs over {_MOST_ROWS:,} rows. Lower the size.")
            # Tables that are nearly full grow too, and to a few set sizes, as each new size is compiled.
            if (wanted := 1.1 * int(np.max(demand[table]))) > rows and rows > 0:
                rows = slots.round_up(first * _GROWTH ** math.ceil(math.log(wanted / first, _GROWTH)))
            capacity.append((table, rows))
        larger = dataclasses.replace(plan, capacity=tuple(capacity))
        memory = programs.bytes_in(self.batch.state_shapes(larger)) * self.WORKING_COPIES
        if memory > machine.free_memory(self.batch.device):
            raise SimulationError(f"The tables grew to {needed}, and would need {machine.gigabytes(memory)}.")
        self.plans.append(larger)
        return larger
