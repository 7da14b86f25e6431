"""Reading what earlier format versions stored.

Version 1 did not name the outputs of a saved state or an unfinished sweep. They were those of the scenario,
less any that came later, which "all outputs" or a pattern now takes in.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

_ADDED_IN_VERSION_2 = {
    "hiv.deaths_from_hiv",
    "hiv.deaths_with_hiv",
    "sex.acts_past_year",
    "sex.condomless_acts_past_year",
}


def outputs_in_version_1(names: Iterable[str], count: int | None = None) -> list[str]:
    """`count` is how many were stored, if that is known: a user's own model may have had these names."""
    names = list(names)
    return names if len(names) == count else [name for name in names if name not in _ADDED_IN_VERSION_2]


def comparable(stored: Mapping[str, Any], given: Mapping[str, Any], version: Any) -> list[dict[str, Any]]:
    """Two scenarios' contents, less what differs only because the stored one is of an earlier `version`."""
    both = [
        {key: value for key, value in each.items() if key != "format_version"} for each in (stored, given)
    ]
    for each in both:
        if int(version) == 1 and "outputs" in each:
            each["outputs"] = outputs_in_version_1(each["outputs"])
    return both


def widened(values: np.ndarray, axis: int, stored: Sequence[str], wanted: Sequence[str]) -> np.ndarray:
    """`values`, with the `wanted` outputs along `axis`. Those that were not stored are NaN."""
    if stored == wanted:
        return values
    nothing = np.full_like(values.take([0], axis), np.nan)
    places = [stored.index(name) if name in stored else len(stored) for name in wanted]
    return np.concatenate([values, nothing], axis).take(places, axis)
