"""A last look at a scenario: an intervention that can never act is refused, and doubts are said aloud."""

import dataclasses
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxsim.engine import cases, naming
from jaxsim.engine.errors import InputError, ResultWarning
from jaxsim.engine.interventions import Intervention
from jaxsim.engine.model import Model
from jaxsim.engine.parameters import is_traced, replaced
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
        if not is_traced(each):
            _check_years(label, each, scenario.start_year)
            _check_reach(label, each, model, known)
    if not any(each.dates for each in model.interventions):
        return scenario
    plain = tuple(replaced(each, dates=()) for each in model.interventions)
    return dataclasses.replace(scenario, model=replaced(model, interventions=plain).validate())


def _check_dates(label: str, intervention: Intervention, start_year: int) -> None:
    for field, date in intervention.dates:
        if not 0 <= date.year - start_year < (_LONGEST_RUN if field == "start" else np.inf):
            when = "before" if date.year < start_year else f"over {_LONGEST_RUN:,} years after"
            raise InputError(
                f"{label}.{field} = {date} is {when} the first reported year, which is start_year = "
                f"{start_year}. Set start_year to the calendar year in which the run begins."
            )


def _as_calendar_year(field: str, year: float, start_year: int) -> str:
    date = f"{field} = {int(year):04d}-01-01"
    if 0 <= year - start_year < _LONGEST_RUN:
        return f"For the calendar year {year:g}, write {field} = {year - start_year:g}, or the date {date}."
    if year < _CALENDAR_YEARS[1]:
        return f"For a calendar year, write the date {date}, with a start_year that is not after it."
    return f"No run is longer than {_LONGEST_RUN:,} years."


def _check_years(label: str, intervention: Intervention, start_year: int) -> None:
    start, end = float(intervention.start.value), float(intervention.end.value)
    if start >= _LONGEST_RUN:
        raise InputError(
            f"{label}.start = {start:g} counts years after the burn-in, so it can never act. "
            + _as_calendar_year("start", start, start_year)
        )
    if _CALENDAR_YEARS[0] <= start_year <= end < _CALENDAR_YEARS[1]:
        raise InputError(
            f"{label}.end = {end:g} counts years after the burn-in, so it can never come. "
            + _as_calendar_year("end", end, start_year)
        )


def _misses(intervention: Intervention, youngest: float, oldest: float) -> bool:
    ages = intervention.ages
    return ages is not None and (ages.value[1] <= youngest or ages.value[0] >= oldest)


def _check_reach(label: str, intervention: Intervention, model: Model, known: dict[str, Any]) -> None:
    if model.age_range and _misses(intervention, *model.age_range):
        raise InputError(
            f"{label}.ages = {np.asarray(intervention.ages.value).tolist()} reaches nobody: "  # type: ignore[union-attr]
            f"in {model.name}, interventions can be aimed at ages {model.age_range[0]} to "
            f"{model.age_range[1] - 1}."
        )
    for name, size in intervention.scale.sizes.items():
        base, index = naming.locate(known, name)
        if known[base].relative and np.ndim(known[base].value) > len(index) and np.ndim(size.value) == 0:
            raise InputError(
                f"{label} can never act by scaling all of {name} alike, as only the ratios among those "
                f"weights count. Set new weights, or scale one of them, such as {name}.0."
            )


def cautions(scenario: Scenario) -> list[str]:
    """What a reader of the scenario's results must know. Values that JAX is tracing can't be looked at."""
    model = scenario.model
    if is_traced(model):
        return []
    timing = Timing(model.steps_per_year, model.days_per_year, scenario.start_year)
    asked = [(name, part) for name, part in naming.parts(model) if hasattr(type(part), "cautions")]
    said = [text for name, part in asked for text in part.cautions(name, timing)]
    if model.interventions:
        changed = cases.changed_parts(model, cases.extremes(cases.changed_values(model)), "cautions")
        acting = [text for name, part in changed for text in part.cautions(name, timing)]
        said += [f"While the interventions act, {text}" for text in acting if text not in said]
        said += [*_timing_cautions(scenario), *_change_cautions(model)]
    return list(dict.fromkeys(said))


def _timing_cautions(scenario: Scenario) -> Iterator[str]:
    model, every = scenario.model, scenario.model.interventions
    if late := [number for number, each in enumerate(every) if each.start.value >= scenario.years]:
        others = f" The same holds for {len(late) - 1} more." * (len(late) > 1)
        yield (
            f"interventions.{late[0]} does nothing in this run: it starts {every[late[0]].start.value:g} "
            f"years after the burn-in, and the run ends after {scenario.years}.{others}"
        )
    for number, each in enumerate(every):
        if _CALENDAR_YEARS[0] <= (end := float(each.end.value)) < _CALENDAR_YEARS[1]:
            advice = _as_calendar_year("end", end, scenario.start_year)
            yield f"interventions.{number}.end = {end:g} counts years after the burn-in. {advice}"
        if model.age_range is None and _misses(each, model.strata.edges[0], model.strata.edges[-1]):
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
