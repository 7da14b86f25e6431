"""Design files: a column for each parameter, and a row for each point of a sweep."""

import math
import re
from collections.abc import Mapping

import pandas as pd

from jaxsim.engine import naming
from jaxsim.engine.errors import InputError
from jaxsim.engine.model import Model
from jaxsim.io.tables import read_table
from jaxsim.io.text import PathLike


def read_design(
    source: PathLike | pd.DataFrame, model: Model, columns: Mapping[str, str | None] | None = None
) -> pd.DataFrame:
    """The points, each value within its parameter's range. A column `point` only numbers them."""
    known = model.parameters()
    spelling = {name.lower(): name for name in known}

    def rank(words: list[str]) -> int:
        return sum(re.sub(r"(\.\d+)+$", "", word) in spelling for word in words)

    table = read_table(source, "design", rank, columns)
    names = {word: spelling.get(word, word) for word in table.header if word != "point"}
    try:
        declared = {word: naming.sweepable(known, name) for word, name in names.items()}
    except InputError as error:
        raise InputError(f"{table.name}: {error} To skip a column, use --column NAME=.") from None
    if not names or not table.rows:
        raise InputError(f"{table.name} has no points.")
    points = []
    for where, record in table.records():
        points.append([table.number(where, record, word) for word in names])
        for (word, name), value in zip(names.items(), points[-1], strict=True):
            if math.isnan(value):
                raise InputError(f"{where}: {name} is missing.")
            if not all(each.valid.holds(value) for each in declared[word]):
                valid = next(each.valid for each in declared[word] if not each.valid.holds(value))
                raise InputError(f"{where}: {name} = {value:g} is outside its valid range {valid}.")
    return pd.DataFrame(points, columns=list(names.values()))
