"""Numbers and age bands as people type them. Whatever could mean two things is an error."""

import datetime
import math
import numbers
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

_MISSING = {"", "na", "n/a", "n.a.", "nan", "#n/a", "<na>", "null", "none", "-", "–", "—", ".", ".."}
_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—−", "-"))
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is 1234 or 1.234
_PLAIN = re.compile(
    r"-?(?:0\.[0-9]+|[0-9]+(?:\.(?:[0-9]{1,2}|[0-9]{4,}))?)"
)  # most cells, and never in doubt
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_MONTHS = "jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz]"
_DATE = re.compile(rf".*(?:{_MONTHS}).*|\d+[-/.]\d+[-/.]\d+.*|\d+/\d+|\d{{5}}(?:\.0)?")


def trim(cell: Any) -> Any:
    """Text without the spaces around it; the empty text for any kind of missing cell."""
    if isinstance(cell, str):
        return "" if cell.strip().lower() in _MISSING else cell.strip()
    return "" if cell is None or pd.isna(cell) is True else cell


def _bare(text: str) -> str:
    return text.lower().translate(_DASHES).removeprefix("'").removesuffix("%").strip()


def decimal_mark(cells: Iterable[Any], usual: str) -> str:
    """The mark that the unambiguous numbers use; `usual` if there are none, and nothing if they disagree."""
    seen = set()
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or ("." in cell and "." not in seen)):
            fitting = [mark for mark, form in _FORMS.items() if form.fullmatch(_bare(cell))]
            seen.update(fitting if len(fitting) == 1 else [])
    return "" if len(seen) > 1 else next(iter(seen), usual and "usually " + usual)


def number(cell: Any, decimal: str) -> float:
    """Raises `ValueError` with words for the user."""
    if isinstance(cell, str) and _PLAIN.fullmatch(cell):
        return float(cell)
    if isinstance(cell, datetime.date | datetime.time):
        raise ValueError(f"{cell} is a date, not a number. Format the column as numbers and type it again.")
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
        return float(cell)
    if not (cell := str(cell)):
        return math.nan
    text = _bare(cell)
    if text.lstrip("+-") in ("inf", "infinity"):
        return float(text)
    marks = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
    if not marks:
        raise ValueError(f"'{cell}' is not a number.")
    if _EITHER.fullmatch(text):
        # Where the point is only the usual mark, 1.234 is taken at its word, but 1,234 stays in doubt.
        marks = [decimal[-1]] if decimal in _FORMS or (decimal and decimal[-1] in text) else []
        if not marks:
            whole = re.sub("[.,]", "", text)
            raise ValueError(
                f"'{cell}' could be {whole} or a decimal. Write {whole}, or {text}0 for the decimal."
            )
    plain = re.sub(rf"[^\de+\-{marks[0]}]", "", text).replace(",", ".")
    # Moving the point in the text keeps 12.3% equal to 0.123 to the last bit.
    mantissa, _, power = plain.partition("e")
    return float(f"{mantissa}e{int(power or 0) - 2 * cell.endswith('%')}")


def age_band(cell: Any) -> str:
    """As the results spell it: all, 15-24 or 50+. Raises `ValueError` with words for the user."""
    text = re.sub(r"^(ages?|aged)\b|(years?|yrs?|y)( old)?$", "", _bare(str(cell))).strip()
    if text in ("", "all", "total", "overall", "any", "all ages"):
        return "all"
    if isinstance(cell, datetime.date) or _DATE.fullmatch(text):
        raise ValueError(
            f"the age band '{cell}' looks like a date: spreadsheets turn 10-19 into one. "
            "Format the column as text, and type the band again."
        )
    if found := re.fullmatch(r"(\d{1,3}) *(?:-+|to|_) *(\d{1,3})", text):
        return f"{int(found[1])}-{int(found[2])}"
    if found := re.fullmatch(r"(\d{1,3}) *(?:\+|plus|and over|and older|or older)|(?:>=|≥) *(\d{1,3})", text):
        return f"{int(found[1] or found[2])}+"
    raise ValueError(f"'{cell}' is not an age band. Write such as 20-29, 50+ or all.")
