"""Work in progress, kept in the results folder so that the same command can resume it."""

import json
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxsim.engine.errors import InputError
from jaxsim.io import folders, results
from jaxsim.io.scenarios import first_difference
from jaxsim.io.text import PathLike
from jaxsim.io.versions import FORMAT_VERSION, check_version


class Points(NamedTuple):
    """Finished points of a sweep: their numbers, their values, and what went wrong with each, if anything."""

    numbers: np.ndarray
    values: np.ndarray
    errors: np.ndarray


class Store:
    """The folder of one `experiment`, which is plain data that says everything that decides the results.

    With `reopens`, a folder in which the same experiment has ended is `finished`, and is not refused.
    """

    def __init__(
        self, out: PathLike, experiment: Mapping[str, Any], force: bool, reopens: bool = True
    ) -> None:
        self.folder = folders.claim(out, force=True)
        self.place = self.folder / folders.UNFINISHED
        self.text = json.dumps({"format_version": FORMAT_VERSION} | dict(experiment))
        self.force = force
        self.finished = False
        if force:
            if (self.place / "experiment.json").exists():
                folders.discard_unfinished(self.folder)
        elif (stored := self.read("experiment.json")) is not None:
            self._require_same(stored)
        elif reopens and (self.folder / "results.nc").is_file():
            with results.open_stored(self.folder / "results.nc") as stored:
                self.finished = "experiment" in stored.attrs
                if self.finished:
                    self._require_same(json.loads(stored.attrs["experiment"]))
        if not (self.finished or self.begun):
            folders.claim(out, force)

    @property
    def begun(self) -> bool:
        return (self.place / "experiment.json").exists()

    def _require_same(self, stored: Mapping[str, Any]) -> None:
        check_version(stored.get("format_version"), f"The work in {self.folder}")
        if difference := first_difference(stored, json.loads(self.text)):
            raise InputError(
                f"{self.folder} holds a different experiment: {difference}. "
                "Choose another folder with --out, or discard it with --force."
            )

    def _begin(self) -> None:
        if not self.begun:
            folders.write(self.place, {"experiment.json": self.text})

    def read(self, name: str) -> Any:
        try:
            return json.loads((self.place / name).read_text("utf-8"))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except ValueError:
            raise InputError(f"{self.place / name} is damaged. Start again with --force.") from None

    def write(self, name: str, content: Any) -> None:
        self._begin()
        folders.write(self.place, {name: json.dumps(content)})

    def add(self, points: Points) -> None:
        self._begin()
        name = f"points-{points.numbers[0]:08d}-{uuid.uuid4().hex[:8]}.npz"
        with folders.staged(self.place / name) as path, open(path, "wb") as file:
            np.savez(file, **points._asdict())

    def batches(self) -> Iterator[Points]:
        """One at a time. A damaged batch is passed over, and so is run again."""
        for path in sorted(self.place.glob("points-*.npz")) if self.begun else []:
            try:
                with np.load(path, allow_pickle=False) as stored:
                    points = Points(*(stored[field] for field in Points._fields))
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                continue
            yield points

    def publish(self, files: Mapping[str, folders.Content]) -> None:
        folders.publish(self.folder, files, self.force or self.begun)
