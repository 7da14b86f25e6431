"""A last look at a scenario: an intervention that can never act is refused, and doubts are said aloud."""

import dataclasses
import itertools
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxsim.engine import cases, dates, naming
from jaxsim.engine.errors import InputError, ResultWarning
from jaxsim.engine.interventions import Intervention
from jaxsim.engine.model import Model
from jaxsim.engine.parameters import Parameter, is_traced, replaced
from jaxsim.engine.scenario import LIMITS, Scenario
from jaxsim.engine.timing import Timing

_LONGEST_RUN = LIMITS["years"][1]
_CALENDAR_YEARS = (1800, 2300)


def reviewed(scenario: Scenario) -> Scenario:
    """`scenario`, ready to run, once its cautions have been given as warnings."""
    scenario = ready(scenario)
    warn(cautions(scenario))
    return scenario


def warn(texts: list[str]) -> None:
    for text in texts:
        warnings.warn(text, ResultWarning, 3)


def ready(scenario: Scenario) -> Scenario:
    """`scenario` with years in place of its dates, if each of its interventions can act in some run."""
    model = scenario.model
    known = naming.declared(model) if model.interventions else {}
    for number, each in enumerate(model.interventions):
        label = f"interventions.{number}"
        _check_dates(label, each, scenario.start_year)
        _check_years(label, each, scenario.start_year)
        _check_reach(label, each, model, known)
    if not any(each.dates for each in model.interventions):
        return scenario
    plain = tuple(replaced(each, dates=(), start_year=None) for each in model.interventions)
    return dataclasses.replace(scenario, model=replaced(model, interventions=plain).validate())


def _check_dates(label: str, intervention: Intervention, start_year: int) -> None:
    for field, date in intervention.dates:
        years = dates.years_after(start_year, date)
        if years < 0 or years >= _LONGEST_RUN or (years == 0 and field == "end"):
            when = f"over {_LONGEST_RUN:,} years after" if years > 0 else "before"
            raise InputError(
                f"{label}.{field} = {date} is {when} the first reported year, which is start_year = "
                f"{start_year}. Set start_year to the calendar year in which the run begins."
            )


def _known(parameter: Parameter) -> float:
    """NaN, for which no comparison holds, if JAX is tracing the value."""
    return np.nan if is_traced(parameter) else float(parameter.value)


def _as_calendar_year(field: str, year: float, start_year: int) -> str:
    date = f"{field} = {int(year):04d}-01-01"
    if 0 <= year - start_year < _LONGEST_RUN:
        return f"For the calendar year {year:g}, write {field} = {year - start_year:g}, or the date {date}."
    if year < _CALENDAR_YEARS[1]:
        return f"For a calendar year, write the date {date}, with a start_year that is not after it."
    return f"No run is longer than {_LONGEST_RUN:,} years."


def refuse_calendar_years(values: Mapping[str, float], start_year: int) -> None:
    """Of parameters' `values`, those for an intervention's start or end count years after the burn-in."""
    for name, value in values.items():
        field = found[2] if (found := dates.FIELD.fullmatch(name)) else None
        is_calendar = _CALENDAR_YEARS[0] <= start_year <= value < _CALENDAR_YEARS[1]
        if field and (value >= _LONGEST_RUN if field == "start" else is_calendar):
            raise InputError(
                f"{name} = {value:g} counts years after the burn-in, so it can never come. "
                + _as_calendar_year(field, value, start_year)
            )


def _check_years(label: str, intervention: Intervention, start_year: int) -> None:
    start, end = _known(intervention.start), _known(intervention.end)
    refuse_calendar_years({f"{label}.start": start, f"{label}.end": end}, start_year)
    if end <= start:
        raise InputError(f"{label}.end = {end:g} must be after its start, {start:g}.")


def _check_reach(label: str, intervention: Intervention, model: Model, known: dict[str, Any]) -> None:
    if model.age_range and not is_traced(intervention.ages) and intervention.misses(*model.age_range):
        raise InputError(
            f"{label}.ages = {np.asarray(intervention.ages.value).tolist()} reaches nobody: "  # type: ignore[union-attr]
            f"in {model.name}, interventions can be aimed at ages {model.age_range[0]} to "
            f"{model.age_range[1] - 1}."
        )
    for name, size in intervention.scale.sizes.items():
        base, index = naming.locate(known, name)
        # A vector of ones may be there for a sweep over its elements.
        alike = np.ndim(size.value) == 0 or (
            not is_traced(size) and np.ptp(size.value) == 0 and size.value.max() != 1
        )
        if known[base].relative and np.ndim(known[base].value) > len(index) and alike:
            raise InputError(
                f"{label} can never act by scaling all of {name} alike, as only the ratios among those "
                f"weights count. Set new weights, or scale one of them, such as {name}.0."
            )


def cautions(scenario: Scenario) -> list[str]:
    """What a reader of the scenario's results must know. Values that JAX is tracing can't be looked at."""
    model = scenario.model
    timing = Timing(model.steps_per_year, model.days_per_year, scenario.start_year)
    asked = [(name, part) for name, part in naming.parts(model) if hasattr(type(part), "cautions")]
    said = [text for name, part in asked if not is_traced(part) for text in part.cautions(name, timing)]
    said += _timing_cautions(scenario)
    if model.interventions and not is_traced(model):
        changed = cases.changed_parts(model, cases.extremes(cases.changed_values(model)), "cautions")
        acting = [text for name, part in changed for text in part.cautions(name, timing)]
        said += [f"While the interventions act, {text}" for text in acting if text not in said]
        said += [*_change_cautions(model), *_overridden(model)]
    return list(dict.fromkeys(said))


def _timing_cautions(scenario: Scenario) -> Iterator[str]:
    model, every = scenario.model, scenario.model.interventions
    if late := [number for number, each in enumerate(every) if _known(each.start) >= scenario.years]:
        others = f" The same holds for {len(late) - 1} more." * (len(late) > 1)
        yield (
            f"interventions.{late[0]} does nothing in this run: it starts {every[late[0]].start.value:g} "
            f"years after the burn-in, and the run ends after {scenario.years}.{others}"
        )
    for number, each in enumerate(every):
        if _CALENDAR_YEARS[0] <= (end := _known(each.end)) < _CALENDAR_YEARS[1]:
            advice = _as_calendar_year("end", end, scenario.start_year)
            yield f"interventions.{number}.end = {end:g} counts years after the burn-in. {advice}"
        if (ramp := _known(each.ramp)) >= _LONGEST_RUN:
            yield f"interventions.{number}.ramp = {ramp:g} is the number of years that it takes to rise."
        edges = model.strata.edges
        if model.age_range is None and not is_traced(each.ages) and each.misses(edges[0], edges[-1]):
            yield f"interventions.{number}.ages lie outside every age band of {model.name}."


def _change_cautions(model: Model) -> Iterator[str]:
    known, moved = naming.declared(model), set()
    for number, each in enumerate(model.interventions):
        for kind, name, _ in each.changes():
            base, index = naming.locate(known, name)
            value = np.asarray(known[base].value)[index]
            if kind == "set":
                moved.add(base)
            elif base not in moved and np.isin(value, (0, np.inf)).all():
                yield (
                    f"interventions.{number} does nothing to {name}, which is {value.max():g}: no factor "
                    "changes that. Use set in place of scale."
                )
            if known[base].caution:
                yield f"An intervention on {base} {known[base].caution}."


def _overridden(model: Model) -> Iterator[str]:
    every = model.interventions
    for (number, each), (other, later) in itertools.combinations(enumerate(every), 2):
        if later.aimed or not (
            names := [name for name in later.set.sizes if name in each.set.sizes | each.scale.sizes]
        ):
            continue
        if later.start.value + later.ramp.value <= each.start.value and later.end.value >= each.end.value:
            yield (
                f"interventions.{number} does nothing to {names[0]}, as interventions.{other} comes later in "
                "the list and sets it for the whole time."
            )
