"""A model together with the settings of a run."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxsim.engine.declarations import dates
from jaxsim.engine.declarations.parameters import replaced
from jaxsim.engine.errors import InputError, require_whole, unknown
from jaxsim.engine.model import Model

# People: slot numbers must stay exact in single precision. Years: person ids hold 12 bits of cohort.
LIMITS = {
    "size": (1, 10_000_000),
    "burn_in": (0, 1_000),
    "years": (1, 1_000),
    "replicates": (1, 100_000),
    "seed": (0, 2**32 - 1),
    "start_year": (-10_000, 10_000),
}
SETTINGS = (*LIMITS, "step_days", "outputs")


@dataclasses.dataclass(frozen=True, eq=False)
class Scenario:
    """What a scenario file holds. `outputs` of `None` means all that the model declares."""

    model: Model
    size: int
    burn_in: int
    years: int
    replicates: int
    seed: int = 0
    start_year: int = 1
    outputs: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        for name, (lowest, highest) in LIMITS.items():
            object.__setattr__(self, name, require_whole(name, getattr(self, name), lowest, highest))
        if any(each.dates for each in self.model.interventions):
            counted = tuple(dates.counted(each, self.start_year) for each in self.model.interventions)
            object.__setattr__(self, "model", replaced(self.model, interventions=counted))
        if self.outputs is not None:
            object.__setattr__(self, "outputs", tuple(self.model.select(self.outputs)))

    @classmethod
    def of(cls, source: "Model | Scenario", **settings: Any) -> "Scenario":
        """`source` with those `settings` that are not `None`; a model brings its own defaults."""
        if isinstance(source, Model):
            source = cls(source.validate(), **dataclasses.asdict(source.defaults))
        elif not isinstance(source, Scenario):
            raise InputError(
                f"Expected a model or a scenario, not {source!r}. See jaxsim.model and jaxsim.load."
            )
        for name in settings.keys() - set(SETTINGS):
            raise unknown("setting", name, SETTINGS)
        if (days := settings.pop("step_days", None)) is not None:
            settings["model"] = source.model.with_step_days(days)
        return dataclasses.replace(source, **{name: v for name, v in settings.items() if v is not None})

    def set(self, values: Mapping[str, Any]) -> "Scenario":
        """A copy with other parameter values; see `Model.set`."""
        return dataclasses.replace(self, model=self.model.set(values))

    @property
    def step_days(self) -> float:
        return self.model.days_per_year / self.model.steps_per_year

    @property
    def year_labels(self) -> list[int]:
        return list(range(self.start_year, self.start_year + self.years))
