"""Result folders: nothing is overwritten unasked, and a file appears whole or not at all."""

import contextlib
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from jaxsim.engine.errors import InputError
from jaxsim.io.text import PathLike

UNFINISHED = "unfinished"
RESULT_FILES = (
    "scenario.toml",
    "results.nc",
    "summary.csv",
    "survey.csv",
    "prevalence.csv",
    "associations.csv",
    "state.nc",
    "comparison.csv",
    "correlations.csv",
    "failures.csv",
    "sensitivity.csv",
    "fit.csv",
    "fitted.toml",
    "residuals.csv",
    "draws.csv",
    "report.html",
)

Content: TypeAlias = str | pd.DataFrame | xr.Dataset | Callable[[Path], object]


def existing(folder: Path) -> list[str]:
    found = [name for name in RESULT_FILES if os.path.lexists(folder / name)]
    return found + [UNFINISHED] * (folder / UNFINISHED / "experiment.json").exists()


def nearest_existing(folder: Path) -> Path:
    return next(each for each in (folder.absolute(), *folder.absolute().parents) if each.exists())


def claim(out: PathLike, force: bool) -> Path:
    """Check, before any work is done, that results can go to `out`."""
    folder = Path(out)
    try:
        if not (parent := nearest_existing(folder)).is_dir():
            raise InputError(f"Can't write results to {folder}: {parent} is a file, not a folder.")
        tempfile.TemporaryFile(dir=parent).close()
    except OSError as error:
        raise InputError(f"Can't write results to {folder}: {error.strerror}.") from None
    if not force and (found := existing(folder)):
        raise InputError(
            f"{folder} already holds results ({', '.join(found)}). "
            "Choose another folder with --out, or replace them with --force."
        )
    return folder


@contextlib.contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def write(folder: Path, files: Mapping[str, Content]) -> None:
    """Write every file in full before any takes its name."""
    with contextlib.ExitStack() as stack:
        for name, content in files.items():
            path = stack.enter_context(staged(folder / name))
            if isinstance(content, str):
                path.write_text(content, encoding="utf-8")
            elif isinstance(content, pd.DataFrame):
                write_csv(path, [content])
            elif isinstance(content, xr.Dataset):
                content.to_netcdf(path, engine="h5netcdf")
            else:
                content(path)


def publish(folder: Path, files: Mapping[str, Content], force: bool) -> None:
    """Write a command's results, and remove what would be mistaken for part of them."""
    claim(folder, force)  # another process may have used the folder meanwhile
    stale = set(existing(folder)) - files.keys()
    write(folder, files)
    for name in stale - {UNFINISHED}:
        (folder / name).unlink(missing_ok=True)
    for partial in folder.glob(".*.partial"):
        partial.unlink(missing_ok=True)
    if UNFINISHED in stale:
        discard_unfinished(folder)


def discard_unfinished(folder: Path) -> None:
    # Renamed first, so that a kill can't leave half of it to be resumed.
    shutil.rmtree((folder / UNFINISHED).rename(folder / f".{UNFINISHED}.{uuid.uuid4().hex[:8]}"))


def _cell(value: Any) -> str:
    text = "" if pd.isna(value) else str(value)
    # A spreadsheet would run text with these beginnings as a formula.
    if isinstance(value, str) and text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;\t"\r\n') else text


def _cells(column: pd.Series) -> Iterable[str]:
    """Each distinct value is formatted once, which is several times faster than `to_csv`."""
    codes, values = pd.factorize(column)
    if column.dtype.kind == "f":
        style = "%.7g" if column.dtype == np.float32 else "%.10g"
        texts = [style % value for value in values.tolist()]
    else:
        texts = [_cell(value) for value in values.tolist()]
    return np.array([*texts, ""], object)[codes].tolist()


def write_csv(path: Path, parts: Iterable[pd.DataFrame]) -> None:
    """One table from parts with the same columns. A missing number is an empty cell."""
    with open(path, "w", encoding="utf-8", newline="") as file:
        for number, part in enumerate(parts):
            if number == 0:
                file.write(",".join(map(_cell, part.columns)) + "\n")
            for start in range(0, len(part), 50_000):
                columns = [_cells(column) for _, column in part.iloc[start : start + 50_000].items()]
                file.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")
