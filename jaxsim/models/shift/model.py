"""SHIFT: violence → depression and hazardous drinking → partnerships and condom use."""

import math
import re
from collections import OrderedDict
from collections.abc import Iterator
from typing import ClassVar

from jaxsim.engine.assembly.part import Part
from jaxsim.engine.declarations.timing import Timing
from jaxsim.engine.model import Defaults
from jaxsim.models.shift import defaults as values
from jaxsim.parts import Assembly, Condition, Condoms, Partnerships, Population, Process, Sex
from jaxsim.parts.population import ENTRY_AGE, EXIT_AGE


def _target(parameter: str) -> str:
    """The parameter itself, or the one on which an intervention's size acts."""
    return re.sub(r"^interventions\.\d+\.(set|scale)\.", "", parameter)


def _owner(parameter: str) -> str:
    return _target(parameter).partition(".")[0]


class Shift(Assembly):
    """Knight and Boily's model. Every rate in a step uses the state at that step's start."""

    population: Population
    processes: OrderedDict[str, Part]
    partnerships: Partnerships
    sex: Sex
    condoms: Condoms

    name: ClassVar[str] = "shift"
    description: ClassVar[str] = (
        "Violence, depression, drinking, partnerships and condom use (Knight and Boily)"
    )
    caveat: ClassVar[str] = (
        "The defaults are illustrative, not estimates: SHIFT's authors had not calibrated them."
    )
    defaults: ClassVar[Defaults] = Defaults(size=10_000, burn_in=50, years=10, replicates=4)
    age_range: ClassVar[tuple[int, int]] = (ENTRY_AGE, EXIT_AGE)
    headline: ClassVar[tuple[str, ...]] = (
        "population",
        "violence.past_year",
        "depression.current",
        "drinking.current",
        "partners.current",
        "sex.condomless_acts",
    )
    gradient_methods: ClassVar[tuple[str, ...]] = ("score", "relaxed")

    def __init__(self) -> None:
        self.interventions = ()
        self.population = Population()
        self.processes = OrderedDict(
            violence=values.violence(), depression=values.depression(), drinking=values.drinking()
        )
        self.partnerships = values.partnerships()
        self.sex = values.sex()
        self.condoms = values.condoms()

    def cautions(self, name: str, timing: Timing) -> Iterator[str]:
        yield from super().cautions(name, timing)
        first, last = self.population.debut.span
        at_any_age = [
            "population",
            *(name for name, each in self.processes.items() if isinstance(each, Process)),
        ]
        for number, each in enumerate(self.interventions):
            names = [] if each.ages is None else [changed for _, changed, _ in each.changes()]
            sexual = [changed for changed in names if _owner(changed) not in at_any_age]
            if sexual and each.misses(first, math.inf):
                yield f"interventions.{number} does nothing to {sexual[0]}: nobody has sex before {first}."
            elif "hiv.prep.coverage" in names and not each.misses(0, last):
                yield (
                    f"interventions.{number} gives its PrEP coverage only to those who have begun to have "
                    f"sex, which some do as late as {last - 1}. Among all of those ages it will be lower."
                )

    def differentiable(self, parameter: str, output: str) -> bool:
        """A person's own scores miss whatever reaches them through partners. Acts and condoms need none."""
        owner, (effect, _, field) = _owner(parameter), _target(parameter).rpartition(".")
        shape = self.parameters().get(f"{effect}.shape") if field in ("days", "count") else None
        if shape is not None and shape.value == "step":  # its scale only moves a jump
            return False
        graph, reporters = self.dependence(), self.reporters([output])
        upstream = graph.upstream(reporters)
        if owner in ("sex", "condoms"):
            linear = not any("sex" in graph.sources[name] for name in upstream)
            return linear and ("(" not in output or "sex" not in reporters)
        joined = any(part.joins for name, part in self.placed().items() if name in upstream)
        return not joined and owner not in ("interventions", "population")

    def gradient_method(self, parameter: str, output: str) -> str:
        """Scores are the cheapest, but noisy for frequent events, and never exactly 0 upstream."""
        owner, reporters = _owner(parameter), self.reporters([output])
        if isinstance(self.processes.get(owner), Condition):
            suits = owner in self.dependence().upstream(reporters)
        else:
            suits = owner in ("sex", "condoms") and "sex" in reporters
        return "score" if suits and self.differentiable(parameter, output) else "finite-difference"
