"""Calendar dates of interventions. They count from the scenario's `start_year`, which a flag may change."""

import calendar
import datetime
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsim.engine.declarations import naming
from jaxsim.engine.declarations.parameters import is_traced, replaced
from jaxsim.engine.errors import InputError

FIELD = re.compile(r"interventions\.(\d+)\.(start|end)")
_MOMENT = 1e-9  # years; stands in for a date before the run, until the run is refused


def read(name: str, value: Any) -> datetime.date | None:
    """The date that `value` is or spells, if it is not meant as a number of years."""
    if isinstance(value, str):
        try:
            return datetime.date.fromisoformat(value)
        except ValueError:
            raise InputError(
                f"{name} = {value!r} is neither a number of years after the burn-in nor a date such as "
                "2027-07-01."
            ) from None
    return datetime.date(value.year, value.month, value.day) if isinstance(value, datetime.date) else None


def years_after(start_year: int, date: datetime.date) -> float:
    return date.year - start_year + (date.timetuple().tm_yday - 1) / (365 + calendar.isleap(date.year))


def _value(field: str, date: datetime.date, start_year: int) -> float:
    return max(years_after(start_year, date), _MOMENT * (field == "end"))


def counted(intervention: Any, start_year: int) -> Any:
    """With the `start` and `end` that its dates give. One that JAX is tracing is moved, not replaced."""
    if not intervention.dates:
        return replaced(intervention, start_year=None)
    fields = {}
    for field, date in intervention.dates:
        old, years = getattr(intervention, field), np.asarray(_value(field, date, start_year), float)
        if is_traced(old):
            years = years + (old.value - _value(field, date, intervention.start_year))
        fields[field] = old.holding(years)
    return replaced(intervention, start_year=start_year, **fields)


def assign(model: Any, values: Mapping[str, Any]) -> Any:
    """As `naming.assign`, where an intervention's start or end may be a date. A number replaces a date."""
    if not model.interventions:
        return naming.assign(model, values)
    values, every = naming.expand(naming.declared(model), values), list(model.interventions)
    for name, value in list(values.items()):
        if (found := FIELD.fullmatch(name)) and (number := int(found[1])) < len(every):
            own, field, date = every[number], found[2], read(name, value)
            dates = tuple(each for each in (dict(own.dates) | {field: date}).items() if each[1])
            if date:
                del values[name]
                own = replaced(own, **{field: getattr(own, field).holding(np.zeros(()))})
            year = model.defaults.start_year if own.start_year is None else own.start_year
            every[number] = counted(replaced(own, dates=dates), year)
    return naming.assign(replaced(model, interventions=tuple(every)), values)
