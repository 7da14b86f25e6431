"""Calibration targets: long, with a row for each, or wide, with a row for each year."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxsim.engine.errors import InputError, ResultWarning, unknown
from jaxsim.io import cells
from jaxsim.io.tables import Limit, Table, read_table
from jaxsim.io.text import PathLike

MOST_TARGETS = 100_000
_STRATA = ("year", "age", "group")
_NUMBERS = ("value", "se", "lower", "upper", "n")
_COLUMNS = ("output", *_STRATA, *_NUMBERS, "likelihood", "origin")
_ALIASES = {"time": "year", "sex": "group", "age group": "age", "age band": "age", "age_group": "age"}


def _rank(words: list[str]) -> int:
    if "output" in words or "value" in words:
        return 1 + sum(word in _COLUMNS for word in words)
    return int(bool({"time", "year"} & set(words)) and sum(map(bool, words)) > 1)


def _in_row(header: list[str]) -> int:
    is_long = "output" in header or "value" in header
    return 1 if is_long else sum(_ALIASES.get(word, word) not in _STRATA for word in header)


def read_targets(
    source: PathLike | pd.DataFrame, *, columns: Mapping[str, str | None] | None = None
) -> pd.DataFrame:
    """A row for each target, from a CSV, TSV or xlsx file or a data frame. `origin` says where it stood.

    `columns` gives a column another name, such as an output's, or skips it where that is `None`.
    """
    table = read_table(source, "targets", _rank, Limit(MOST_TARGETS, "targets", _in_row), columns)
    header = [_ALIASES.get(word, word) for word in table.header]
    if len(set(header)) < len(header):
        raise InputError(
            f"{table.name} has two columns for {next(w for w in header if header.count(w) > 1)}."
        )
    table.header = header
    is_long = "output" in header or "value" in header
    advice = "Rename or skip a column with --column OLD=NEW or --column OLD=."
    if is_long:
        for word in [each for each in header if each not in _COLUMNS]:
            raise InputError(f"{table.name}: {unknown('column', word, _COLUMNS[:-1])} {advice}")
    if not ({"output", "value"} <= set(header) if is_long else "year" in header):
        raise InputError(
            f"{table.name} needs the columns output and value, or else year and a column for each output. "
            f"It has: {', '.join(header)[:200]}."
        )
    wide = [word for word in header if word not in _STRATA]

    targets = []
    for where, record in table.records():
        strata = _strata(table, where, record)
        if is_long:
            targets.append(strata | _long(table, where, record))
        elif math.isnan(strata["year"]):
            raise InputError(f"{where}: the year is missing.")
        else:
            for word in wide:
                value = table.number(where, record, word)
                targets.append(
                    strata | {"output": word, "value": value, "origin": f"{where}, column '{word}'"}
                )
    found = pd.DataFrame(targets, columns=_COLUMNS).astype(dict.fromkeys(_NUMBERS, float))
    found["likelihood"] = found["likelihood"].astype(object).fillna("")
    empty = found["value"].isna()
    if empty.all():
        raise InputError(f"{table.name} has no values.")
    if is_long and empty.any():
        first = found["origin"][empty].iloc[0]
        warnings.warn(f"Skipped {empty.sum()} targets that have no value, first {first}.", ResultWarning, 2)
    return found[~empty].reset_index(drop=True)


def _strata(table: Table, where: str, record: Mapping[str, Any]) -> dict[str, Any]:
    year = table.number(where, record, "year")
    if not math.isnan(year) and not year.is_integer():
        raise InputError(f"{where}: the year {year:g} is not whole. Results are reported for whole years.")
    try:
        age = cells.age_band(record.get("age", ""))
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None
    return {"year": year, "age": age, "group": str(record.get("group", "")).lower() or "all"}


def _long(table: Table, where: str, record: Mapping[str, Any]) -> dict[str, Any]:
    numbers = {column: table.number(where, record, column) for column in _NUMBERS}
    if record["output"] == "" and not math.isnan(numbers["value"]):
        raise InputError(f"{where}: the output is missing.")
    # Beside 12%, a bare 0.4 could be a share or 0.4 points.
    percent = str(record["value"]).endswith("%")
    if percent and numbers["se"] > numbers["value"] / 2 and not str(record["se"]).endswith("%"):
        raise InputError(
            f"{where}: the value is a percentage and se = {record['se']} is not. Write both alike."
        )
    texts = {"output": str(record["output"]), "likelihood": str(record.get("likelihood", "")).lower()}
    return numbers | texts | {"origin": record.get("origin") or where}
