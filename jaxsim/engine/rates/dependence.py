"""Which parts depend on which, from the columns that their effects declare."""

from collections.abc import Iterable, Mapping
from typing import Any

from jaxsim.engine.declarations import naming
from jaxsim.engine.rates.effects import Effect, declared_columns


def parts_read(part: Any) -> set[str] | None:
    """The first words of the columns that the effects in `part` read, or `None` if any doesn't say."""
    declared = [declared_columns(each) for _, each in naming.parts(part) if isinstance(each, Effect)]
    if any(names is None for names in declared):
        return None
    return {name.partition(".")[0] for names in declared for name in names or ()} - {"age", "id"}


def reached(start: Iterable[str], edges: Mapping[str, Iterable[str]]) -> set[str]:
    found = set(start)
    while more := {each for name in found for each in edges[name]} - found:
        found |= more
    return found
