"""The options that commands share, and the small grammar of NAME=VALUE."""

import os
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import jaxsim

_RUN = "Run (each overrides the scenario)"


def repeated(flag: str, metavar: str, meaning: str, panel: str | None = None) -> Any:
    return Option(
        flag, metavar=metavar, help=f"{meaning} Repeats.", show_default=False, rich_help_panel=panel
    )


def _setting(meaning: str) -> Any:
    return Option(help=meaning, show_default=False, rich_help_panel=_RUN)


Names = list[str] | None
Source = Annotated[str, Argument(metavar="SCENARIO", help="A name from 'jaxsim models', or a TOML file.")]
Set = Annotated[Names, repeated("--set", "NAME=VALUE", "Set a parameter; * makes a pattern.", _RUN)]
Outputs = Annotated[
    Names, repeated("--output", "NAME", "Report only this output, pattern or expression.", _RUN)
]
Ages = Annotated[Names, repeated("--ages", "BAND", "Report this age band too, such as 15-49 or 18+.", _RUN)]
Size = Annotated[int | None, _setting("People.")]
RealPopulation = Annotated[int | None, _setting("Scale counts to so many people after the burn-in.")]
BurnIn = Annotated[int | None, _setting("Years before reporting starts.")]
Years = Annotated[int | None, _setting("Years reported.")]
StartYear = Annotated[int | None, _setting("First reported year. A history keeps its dates.")]
StepDays = Annotated[float | None, _setting("Length of a step in shift and its kin; 7 by default.")]
Replicates = Annotated[int | None, _setting("Independent runs.")]
Seed = Annotated[int | None, _setting("Fixes every random number; 0 by default.")]
BatchSize = Annotated[int | None, _setting("Runs vmapped together. Results don't depend on it.")]
Out = Annotated[Path, Option(metavar="DIR", help="Folder for the results.")]
Force = Annotated[bool, Option("--force", help="Replace results that are already there.")]
Columns = Annotated[Names, repeated("--column", "OLD=NEW", "Rename a column of the file; OLD= skips it.")]
Design = Annotated[
    str | None,
    Option(metavar="FILE", help="Parameter sets to run over: a draws.csv, or a shipped scenario's name."),
]
Draws = Annotated[int | None, Option(help="Use only the design's first so many.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]
Method = Annotated[str, Option(help="auto, score, relaxed or finite-difference.")]


def pairs(
    texts: Names, flag: str, read: Callable[[str], Any], form: str, bare: bool = False
) -> dict[str, Any]:
    """Each NAME=text, read. With `bare`, a name alone gives `None`."""
    found: dict[str, Any] = {}
    for text in texts or []:
        name, equals, rest = (part.strip() for part in text.partition("="))
        if name in found:
            raise jaxsim.InputError(f"{flag} names {name} twice.")
        try:
            if not name or not (equals or bare):
                raise ValueError
            found[name] = read(rest) if equals else None
        except ValueError:
            raise jaxsim.InputError(f"Can't read '{flag} {text}'. Write it as {flag} {form}.") from None
    return found


def value(text: str) -> Any:
    """A number, a list in brackets, or an option's word."""
    for read in (float, lambda each: tomllib.loads(f"value = {each}")["value"]):
        try:
            return read(text)
        except (ValueError, RecursionError):
            continue
    if "," in text or not text:
        raise ValueError
    return text


def numbers(text: str) -> list[float]:
    return [float(each) for each in text.split(",")]


def span(text: str) -> tuple[float, float]:
    low, high = text.split(":")
    return float(low), float(high)


def columns(texts: Names) -> dict[str, str | None]:
    return pairs(texts, "--column", lambda text: text or None, "OLD=NEW, or OLD= to skip it")


def rows(texts: Names) -> dict[str, list[str]]:
    """A column may be named again, for another value."""
    found: dict[str, list[str]] = {}
    for text in texts or []:
        for column, wanted in pairs([text], "--rows", str, "Country=Kenya").items():
            found.setdefault(column, []).append(wanted)
    return found


def files(texts: list[str]) -> list[tuple[str, str | None]]:
    """Each path, and the output that follows it. A path may have = in it too."""
    found: list[tuple[str, str | None]] = []
    for text in texts:
        ends = [len(text), *(each.start() for each in re.finditer("=", text))]
        end = next((each for each in ends if os.path.exists(text[:each])), ends[min(1, len(ends) - 1)])
        found.append((text[:end], text[end + 1 :] or None))
    return found


def questions(texts: Names, scenario: "jaxsim.Scenario") -> dict[str, str] | None:
    """By the names of their columns."""
    found: dict[str, str] = {}
    for text in texts or []:
        if not (named := re.fullmatch(r"\s*([^\W\d][\w.]*)\s*=(?!=)(.*)", text)):
            found |= {name: name for name in scenario.model.select([text])}
        elif named[1] in found:
            raise jaxsim.InputError(f"--ask names {named[1]} twice.")
        else:
            found[named[1]] = named[2].strip()
    return found or None
