"""A last look at a scenario, for valid values that may mislead the reader of its results."""

import itertools
import warnings
from collections.abc import Iterator

import numpy as np

from jaxsim.engine.checks import cases
from jaxsim.engine.checks.refusals import CALENDAR_YEARS, LONGEST_RUN, as_calendar_year, known_value, ready
from jaxsim.engine.declarations import ages, naming
from jaxsim.engine.declarations.parameters import is_traced
from jaxsim.engine.declarations.timing import Timing
from jaxsim.engine.errors import ResultWarning
from jaxsim.engine.model import Model
from jaxsim.engine.scenario import Scenario


def reviewed(scenario: Scenario) -> Scenario:
    """`scenario`, ready to run, once its cautions have been given as warnings."""
    scenario = ready(scenario)
    warn(cautions(scenario))
    return scenario


def warn(texts: list[str]) -> None:
    for text in texts:
        warnings.warn(text, ResultWarning, 3)


def cautions(scenario: Scenario) -> list[str]:
    """What a reader of the scenario's results must know. Values that JAX is tracing can't be looked at."""
    model = scenario.model
    timing = Timing(
        model.steps_per_year,
        model.days_per_year,
        scenario.start_year,
        scenario.burn_in,
        scenario.years,
        model.step_is_adjustable,
    )
    asked = [(name, part) for name, part in naming.parts(model) if naming.defines(part, "cautions")]
    said = [text for name, part in asked if not is_traced(part) for text in part.cautions(name, timing)]
    said += [*_timing_cautions(scenario), *_reporting_cautions(scenario)]
    if model.interventions and not is_traced(model):
        changed = cases.changed_parts(model, cases.extremes(cases.changed_values(model)), "cautions")
        acting = [text for name, part in changed for text in part.cautions(name, timing)]
        said += [f"While the interventions act, {text}" for text in acting if text not in said]
        said += [*_change_cautions(model), *_overridden(model)]
    return list(dict.fromkeys(said))


def _reporting_cautions(scenario: Scenario) -> Iterator[str]:
    model, edges = scenario.model, scenario.model.strata.edges
    beyond = [(a, b) for a, b in model.added_age_bands if a < edges[0] or edges[-1] < b < np.inf]
    if beyond:
        yield (
            f"The ages of {model.name} are {ages.label((edges[0], edges[-1]))}, so it has only some of the "
            f"ages of {', '.join(map(ages.label, beyond))}."
        )
    for query in model.queries(scenario.outputs or ()).values():
        for variable in query.variables:
            yield from query.interviewer.cautions(variable, scenario.burn_in + 1, model.days_per_year)
            if variable.before_age or variable.name.endswith(".first_age"):
                yield from short_lives(str(variable), scenario, scenario.burn_in + 1)


def short_lives(what: str, scenario: Scenario, years: int) -> Iterator[str]:
    """The first people have no past."""
    edges = scenario.model.strata.edges
    if years < edges[-1] - edges[0]:
        yield f"{what} misses the youth of those aged {edges[0] + years:g} or more. Lengthen the burn-in."


def _timing_cautions(scenario: Scenario) -> Iterator[str]:
    model, every = scenario.model, scenario.model.interventions
    if late := [number for number, each in enumerate(every) if known_value(each.start) >= scenario.years]:
        others = f" The same holds for {len(late) - 1} more." * (len(late) > 1)
        yield (
            f"interventions.{late[0]} does nothing in this run: it starts {every[late[0]].start.value:g} "
            f"years after the burn-in, and the run ends after {scenario.years}.{others}"
        )
    for number, each in enumerate(every):
        if CALENDAR_YEARS[0] <= (end := known_value(each.end)) < CALENDAR_YEARS[1]:
            advice = as_calendar_year("end", end, scenario.start_year)
            yield f"interventions.{number}.end = {end:g} counts years after the burn-in. {advice}"
        if (ramp := known_value(each.ramp)) >= LONGEST_RUN:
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
