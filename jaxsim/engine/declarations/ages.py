"""Bands of whole years of age, and their labels."""

import math
import re
from collections.abc import Sequence
from typing import Any

from jaxsim.engine.errors import InputError

Band = tuple[float, float]
"""From the first age up to the birthday of the second: (15, 25) is 15-24."""

PATTERN = r"([0-9]{1,3})(?: *[-–] *([0-9]{1,3})| *(\+))?"


def label(band: Band) -> str:
    return f"{band[0]:g}+" if math.isinf(band[1]) else f"{band[0]:g}-{band[1] - 1:g}"


def band(text: Any) -> Band:
    found = re.fullmatch(PATTERN, text.strip()) if isinstance(text, str) else None
    if not found or int(found[2] or found[1]) < int(found[1]):
        raise InputError(f'{text!r} is not an age band. Write such as "15-49", which includes 49, or "18+".')
    return int(found[1]), math.inf if found[3] else int(found[2] or found[1]) + 1


def nearest(wanted: Band, edges: Sequence[float]) -> list[str]:
    """The widest run of cells within a band, if there is one, and the narrowest around it."""
    lower, upper = max(wanted[0], edges[0]), min(wanted[1], edges[-1])
    within = min(e for e in edges if e >= lower), max(e for e in edges if e <= upper)
    around = max(e for e in edges if e <= lower), min(e for e in edges if e >= upper)
    return [label(each) for each in dict.fromkeys((within, around)) if each[0] < each[1]]
