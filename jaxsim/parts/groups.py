"""Subgroups that people belong to for life, such as transgender women."""

import re
from collections.abc import Iterable
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp

from jaxsim.engine.assembly.part import Part, Place, prefixed
from jaxsim.engine.assembly.updates import Update
from jaxsim.engine.context import Context
from jaxsim.engine.declarations.census import Question
from jaxsim.engine.declarations.parameters import ASSUMED
from jaxsim.engine.errors import InputError
from jaxsim.engine.rates.effects import People
from jaxsim.engine.rates.hazards import DRAWN_AT_ENTRY
from jaxsim.parts import classes

_MOST_GROUPS = 12


class Groups(classes.Classes, Part):
    """`Groups({"men": 0.9, "transgender_women": 0.1})`. Every output is then given by group too.

    An effect on the column `NAME.GROUP` gives a group a rate of its own, and interventions can aim at one.
    """

    names: tuple[str, ...] = eqx.field(static=True)

    lifelong: ClassVar[bool] = True
    essential: ClassVar[bool] = True
    ledger: ClassVar[str] = "alive"  # even the count of people by group depends on it

    def __init__(self, shares: dict[str, float], source: str = ASSUMED) -> None:
        if not (isinstance(shares, dict) and 2 <= len(shares) <= _MOST_GROUPS):
            raise InputError(
                f"Groups takes the names and shares of 2 to {_MOST_GROUPS} groups, not {shares!r}."
            )
        for name in shares:
            if name == "all" or not re.fullmatch(r"[a-z][a-z0-9_]*", str(name)):
                raise InputError(f"{name!r} can't name a group. Use a lower-case word other than 'all'.")
        self.names = tuple(shares)
        meaning = f"entrants in each group: {', '.join(shares)}"
        self.shares = classes.shares(list(shares.values()), meaning, source, fixed=DRAWN_AT_ENTRY)

    def group_names(self) -> tuple[str, ...]:
        return self.names

    def columns_written(self, name: Place) -> Iterable[str]:
        return "group", *prefixed(name, *self.names)

    def questions(self, name: Place) -> dict[str, Question]:
        return {
            each: Question("share", "in this group", columns=(each,)) for each in prefixed(name, *self.names)
        }

    def entrants(self, name: Place, people: People, context: Context) -> Update:
        group = self.draw(name, people["id"], context.draw)
        flags = {f"{name}.{each}": (group == k).astype(jnp.float32) for k, each in enumerate(self.names)}
        return Update(flags | {"group": group}, {}, self.score(group, context.draw))
