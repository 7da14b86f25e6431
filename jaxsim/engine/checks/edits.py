"""What was changed in a scenario once it was made, where the change may not do what its author expects."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxsim.engine.declarations import dates, naming
from jaxsim.engine.declarations.interventions import Intervention
from jaxsim.engine.declarations.parameters import is_traced
from jaxsim.engine.model import Model

_TIMING = (".start", ".end", ".ramp", ".ages")


class Edits(NamedTuple):
    """The first `inherited` interventions are those of the scenario `base`, and the user may not know them.

    `replaced` has each value that was given though an intervention sets it, with that intervention's number.
    """

    base: str = ""
    inherited: int = 0
    replaced: tuple[tuple[str, int], ...] = ()
    notices: tuple[str, ...] = ()

    def noting(self, *notices: str) -> "Edits":
        return self._replace(notices=(*self.notices, *notices))

    def after_setting(self, model: Model, names: Iterable[str], burn_in: int | None = None) -> "Edits":
        """Give the `burn_in` if the values stand in the same file as the scenario's own interventions.

        Their author knows of those, so such a value is pointed out only if it holds at no time at all.
        """
        if not model.interventions:
            return self
        known, names, replaced = model.parameters(), list(names), []
        given = [naming.locate(known, name) for name in naming.expand(known, dict.fromkeys(names))]
        for number, intervention in enumerate(model.interventions):
            if number < self.inherited or _leaves_no_time(intervention, burn_in):
                for base, index in (naming.locate(known, name) for name in intervention.set.sizes):
                    if any(base == own and at[: len(index)] == index[: len(at)] for own, at in given):
                        replaced.append((naming.join(base, *index), number))
        edits = self._replace(replaced=(*self.replaced, *replaced))
        return edits.noting(*filter(None, (self._misnumbered(model, name) for name in names)))

    def _misnumbered(self, model: Model, name: str) -> str:
        """The first intervention in a file is not number 0 if the file builds on a scenario that has some."""
        own, numbered = (
            list(naming.interventions_of(model))[self.inherited :],
            naming.NUMBERED.fullmatch(name),
        )
        if not (own and numbered) or (number := int(numbered[1])) >= self.inherited:
            return ""
        as_likely = number < len(own) and naming.matches(own[number] + numbered[2], model.parameters())
        if not (as_likely or numbered[2] in _TIMING):
            return ""
        changed = next(model.interventions[number].changes())[1]
        return (
            f"{name} belongs to an intervention of {self.base}, the one that changes {changed}. Those that "
            f'you added come after, from {own[0]}. Give yours a line such as name = "prep", and you can '
            "write interventions.prep.start."
        )

    def cautions(self, model: Model, start_year: int, years: int) -> Iterator[str]:
        yield from self.notices
        every = list(naming.interventions_of(model).items())
        for name, number in self.replaced:
            if number >= len(every) or is_traced(intervention := every[number][1]):
                continue
            if intervention.begins >= years:
                continue
            label = every[number][0]
            source = f" of {self.base}" * (number < self.inherited)
            when = f"from {_when(intervention.begins, start_year)}"
            when += f" to {_when(intervention.ends, start_year)}" * bool(intervention.ends < years)
            when += f", over {intervention.ramp.value:g} years" * bool(intervention.ramp.value)
            whom = " for some people" * intervention.aimed
            yield (
                f"The value that you gave for {name} is replaced{whom} {when}, as {label}{source} sets it. "
                f"To change the later value, set {label}.set.{name}."
            )


def _leaves_no_time(intervention: Intervention, burn_in: int | None) -> bool:
    """Whether it takes over from the first reported year, or with a `burn_in`, from the run's first step."""
    if (
        is_traced(intervention)
        or intervention.aimed
        or intervention.ramp.value
        or np.isfinite(intervention.ends)
    ):
        return False
    return bool(intervention.begins <= -(burn_in or 0))


def _when(years: float, start_year: int) -> str:
    if dates.is_calendar_year(start_year):
        return f"{start_year + years:.6g}"
    return f"{years:.4g} years after the burn-in"
