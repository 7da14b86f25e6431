"""Interventions: changes to parameters from a date on, for everybody or for an age range or group."""

import itertools
import math
from collections import OrderedDict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsim.engine import naming
from jaxsim.engine.errors import InputError, unknown
from jaxsim.engine.parameters import Levels, Parameter, replaced

# Each combination of aimed interventions is a level of its own, and the levels are tabulated in every step.
MOST_AIMED = 8
_NEVER = 1e6  # years; infinity would spoil derivatives
_GIVEN = "scenario"
_OWN = "it belongs to an intervention"


class Changes(eqx.Module):
    """The sizes of an intervention, each named after the parameter that it changes."""

    sizes: OrderedDict[str, Parameter]


class Intervention(eqx.Module):
    """Its fields are parameters like any other, so they can be set, swept and fitted."""

    start: Parameter
    end: Parameter
    ramp: Parameter
    ages: Parameter | None
    set: Changes
    scale: Changes
    group: str | None = eqx.field(static=True)

    @property
    def aimed(self) -> bool:
        return self.ages is not None or self.group is not None

    def idle(self) -> "Intervention":
        """One of the same structure that never starts."""
        return replaced(self, start=self.start.holding(np.asarray(_NEVER)))

    def changes(self) -> Iterator[tuple[str, str, Parameter]]:
        for kind, changes in (("set", self.set), ("scale", self.scale)):
            for name, size in changes.sizes.items():
                yield kind, name, size

    def check(self, name: str) -> None:
        if self.end.value <= self.start.value:
            raise InputError(
                f"{name}.end = {self.end.value:g} must be after its start, {self.start.value:g}."
            )
        if self.ages is not None and self.ages.value[0] >= self.ages.value[1]:
            raise InputError(
                f"{name}.ages = {self.ages.value.tolist()} must be [youngest, first age left out]."
            )

    def strength(self, step: Any, steps_per_year: int, numbers: Any = jnp) -> Any:
        """From 0 to 1. A step that a date cuts gets its share, so results are continuous in the dates."""
        start, ramp = self.start.value * steps_per_year, self.ramp.value * steps_per_year
        end = numbers.minimum(self.end.value, _NEVER) * steps_per_year
        risen = numbers.clip((step + 1 - start) / numbers.maximum(ramp, 1), 0, 1)
        return risen * numbers.clip(end - step, 0, 1)

    def reaches(self, age: Any, group: Any, groups: Sequence[str]) -> Any:
        inside = True if self.ages is None else (age >= self.ages.value[0]) & (age < self.ages.value[1])
        return inside & (True if self.group is None else group == groups.index(self.group))


def declare(
    model: Any,
    start: float,
    end: float,
    ramp: float,
    ages: Sequence[int] | None,
    group: str | None,
    changes: Mapping[str, Mapping[str, Any]],
) -> Intervention:
    """An intervention on `model`, refused with the reason where a parameter can't change in that way."""
    known, label = naming.declared(model), f"interventions.{len(model.interventions)}"
    group = None if group == "all" else group
    if group is not None and group not in model.strata.groups:
        raise unknown(f"group of {model.name}", group, model.strata.group_labels)
    sizes: dict[str, OrderedDict[str, Parameter]] = {"set": OrderedDict(), "scale": OrderedDict()}
    for kind, values in changes.items():
        for name, value in naming.expand(known, values).items():
            base, index = naming.locate(known, name)
            target = known[base]
            _check_changeable(name, target, aimed=ages is not None or group is not None)
            unit, valid = (target.unit, str(target.valid)) if kind == "set" else ("ratio", "[0, inf)")
            meaning = f"{'new value of' if kind == 'set' else 'factor on'} {name}"
            size = Parameter(0, unit, valid, meaning, _GIVEN, fixed=_OWN)
            value = size.convert(f"{label}.{kind}.{name}", value)
            if value.shape not in ((), (shape := np.shape(target.value)[len(index) :])):
                raise InputError(f"{label}.{kind}.{name} takes one number, or as many as {name}: {shape}.")
            sizes[kind][name] = size.holding(value)
    if not any(sizes.values()):
        raise InputError(f"{label} changes nothing: give it `set` or `scale`.")
    if both := sizes["set"].keys() & sizes["scale"].keys():
        raise InputError(f"{label} both sets and scales {min(both)}. Choose one.")

    def field(name: str, value: Any, valid: str, meaning: str, shape: tuple[int, ...] = ()) -> Parameter:
        part = Parameter(0, "years", valid, meaning, _GIVEN, fixed=_OWN, whole=bool(shape))
        value = part.convert(f"{label}.{name}", value)
        if value.shape != shape:
            raise InputError(f"{label}.{name} takes {'two numbers' if shape else 'one number'}.")
        return part.holding(value)

    return Intervention(
        field("start", start, "[0, inf)", "start, in years after the burn-in"),
        field("end", end, "(0, inf]", "end, in years after the burn-in"),
        field("ramp", ramp, "[0, inf)", "time to rise to full strength"),
        None if ages is None else field("ages", ages, "[0, 200]", "youngest age, and first left out", (2,)),
        Changes(sizes["set"]),
        Changes(sizes["scale"]),
        group,
    )


def _check_changeable(name: str, target: Any, aimed: bool) -> None:
    if not isinstance(target, Parameter):
        raise InputError(f"{name} can't change mid-run: it chooses the form of an equation.")
    if target.fixed or target.whole:
        raise InputError(f"{name} can't change mid-run: {target.fixed or 'it takes only whole numbers'}.")
    if aimed and not target.personal:
        raise InputError(f"{name} can't change for an age range or group: it has one value for everybody.")


def _values(model: Any, strengths: Sequence[Any], numbers: Any) -> dict[str, Any]:
    """The changed parameters, with each intervention acting in turn on what the earlier ones left."""
    known, values = naming.declared(model), {}  # type: tuple[dict[str, Any], dict[str, Any]]
    for intervention, strength in zip(model.interventions, strengths, strict=True):
        for kind, name, size in intervention.changes():
            base, index = naming.locate(known, name)
            old = values.get(base, known[base].value)
            chosen = np.zeros(np.shape(known[base].value), bool)
            chosen[index] = True
            weight = strength * chosen
            endless = numbers.isinf(old) | numbers.isinf(size.value)
            finite, target = numbers.where(endless, 1, old), numbers.where(endless, 1, size.value)
            # Written so that no change, or no strength, gives back the old value to the last bit.
            blend = finite + weight * (target - finite if kind == "set" else finite * (target - 1))
            jump = numbers.where((weight >= 1) & ((kind == "set") | (size.value == 0)), size.value, old)
            values[base] = numbers.where(endless, jump, blend)
    return values


def apply(model: Any, step: Array, members: Any) -> Any:
    """`model` as it stands in this step after the burn-in. `members()` gives everybody's age and group."""
    if not model.interventions:
        return model
    strengths = [each.strength(step, model.steps_per_year) for each in model.interventions]
    aimed = [number for number, each in enumerate(model.interventions) if each.aimed]
    known = naming.declared(model)
    personal = {
        naming.locate(known, name)[0]
        for number in aimed
        for _, name, _ in model.interventions[number].changes()
    }
    common = _values(model, strengths, jnp)
    changed = {name: known[name].holding(v, Levels(v[None], jnp.int32(0))) for name, v in common.items()}
    if aimed:
        age, group = members()
        reached = [model.interventions[number].reaches(age, group, model.strata.groups) for number in aimed]
        level: Any = sum(jnp.asarray(inside, jnp.int32) << bit for bit, inside in enumerate(reached))

        def at_level(level: Array) -> dict[str, Array]:
            on = {number: (level >> bit) & 1 for bit, number in enumerate(aimed)}
            return _values(model, [each * on.get(k, 1) for k, each in enumerate(strengths)], jnp)

        tables = eqx.filter_vmap(at_level)(jnp.arange(2 ** len(aimed)))
        for name in personal:
            changed[name] = known[name].holding(tables[name][level], Levels(tables[name], level))
    return naming.substitute(model, changed)


def check(model: Any) -> None:
    """Refuse interventions that, alone or together, take a parameter out of its range."""
    every = model.interventions
    if sum(each.aimed for each in every) > MOST_AIMED:
        raise InputError(f"At most {MOST_AIMED} interventions can be aimed at an age range or group.")
    per_year, known = model.steps_per_year, naming.declared(model)
    dates = {
        float(date) for i in every for date in (i.start.value + i.ramp.value, i.start.value, i.end.value)
    }
    steps = {math.ceil(date * per_year) + shift for date in dates - {math.inf} for shift in (-2, -1, 0)}
    ages = {0} | {int(age) for each in every if each.ages is not None for age in each.ages.value}
    cases = {
        tuple(
            float(i.strength(step, per_year, np) * i.reaches(age, group, model.strata.groups)) for i in every
        )
        for step, age, group in itertools.product(steps, ages, range(model.strata.shape[1]))
    }
    for strengths in sorted(cases, reverse=True):
        changed = {name: known[name].holding(v) for name, v in _values(model, strengths, np).items()}
        try:
            replaced(naming.substitute(model, changed), interventions=()).validate()
        except InputError as error:
            raise InputError(f"While the interventions act, {error}") from None
