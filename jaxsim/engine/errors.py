"""The errors that users see."""

import difflib
import numbers
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the cause."""


class SimulationError(RuntimeError):
    """Valid input led to a run that cannot be finished or trusted."""


class ResultWarning(UserWarning):
    """There is a result, and its reader must know something about it."""


def require_whole(name: str, value: Any, lowest: int, highest: int) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and lowest <= value <= highest and value == int(value)):
        raise InputError(
            f"{name} = {value!r} is not valid: it takes whole numbers from {lowest:,} to {highest:,}."
        )
    return int(value)


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that doesn't exist, with the nearest ones that do."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.6)
    if nearest:
        hint = f"Did you mean '{nearest[0]}'?"
    elif len(names) <= 40:
        hint = f"Choose from: {', '.join(names)}."
    else:
        hint = f"The nearest are: {', '.join(difflib.get_close_matches(str(name), names, cutoff=0))}."
    return InputError(f"Unknown {kind} '{name}'. {hint}")
