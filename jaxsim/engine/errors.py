"""The errors that users see."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the cause."""


class SimulationError(RuntimeError):
    """Valid input led to a run that cannot be finished or trusted."""


class ResultWarning(UserWarning):
    """There is a result, and its reader must know something about it."""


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
