"""Calendar dates of interventions. They count from the scenario's `start_year`, which a flag may change."""

import calendar
import datetime
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsim.engine import naming
from jaxsim.engine.errors import InputError
from jaxsim.engine.parameters import replaced

_FIELD = re.compile(r"interventions\.(\d+)\.(start|end)")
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


def counted(intervention: Any, start_year: int) -> Any:
    """With the `start` and `end` that its dates give."""
    fields = {}
    for field, date in intervention.dates:
        years = max(years_after(start_year, date), _MOMENT * (field == "end"))
        fields[field] = getattr(intervention, field).holding(np.asarray(years, float))
    return replaced(intervention, **fields)


def assign(model: Any, values: Mapping[str, Any]) -> Any:
    """As `naming.assign`, where an intervention's start or end may be a date. A number replaces a date."""
    if not model.interventions:
        return naming.assign(model, values)
    values, every = naming.expand(naming.declared(model), values), list(model.interventions)
    for name, value in list(values.items()):
        if (found := _FIELD.fullmatch(name)) and (number := int(found[1])) < len(every):
            dates = dict(every[number].dates) | {found[2]: read(name, value)}
            if dates[found[2]]:
                del values[name]
            own = replaced(every[number], dates=tuple(each for each in dates.items() if each[1]))
            every[number] = counted(own, model.defaults.start_year) if dates[found[2]] else own
    return naming.assign(replaced(model, interventions=tuple(every)), values)
