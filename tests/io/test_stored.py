"""What users stored with each format version must keep opening. Never regenerate the files in stored/."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxsim
from jaxsim.analysis import points
from jaxsim.analysis.calibration import search
from jaxsim.models import MODELS

STORED = Path(__file__).parent / "stored"


@pytest.fixture(params=sorted(path.name for path in STORED.iterdir()))
def folder(request, tmp_path):
    return Path(shutil.copytree(STORED / request.param, tmp_path / "copy"))


def test_a_stored_run_opens_and_continues(folder):
    before = xr.load_dataset(folder / "run/results.nc")
    after = jaxsim.run(folder / "run/scenario.toml", years=3, from_state=folder / "run/state.nc")
    assert after[list(before)].isel(year=[0, 1]).equals(before)
    assert after["violence.lifetime"][0, 2, 0, 0] > before["violence.lifetime"][0, 1, 0, 0]
    assert "depression.current" in jaxsim.report(folder / "run").read_text("utf-8")


def test_an_unfinished_sweep_resumes(folder, monkeypatch):
    left, run_points = [], points.run_points
    monkeypatch.setattr(
        points, "run_points", lambda runner, rest: left.extend(rest.index) or run_points(runner, rest)
    )
    results = jaxsim.sweep(
        folder / "run/scenario.toml", grid={"sex.rate.mean": [0, 50, 100]}, out=folder / "sweep"
    )
    acts = results["sex.acts"][:, 0, -1, 0, 0]
    assert left == [2] and acts[0] == 0 < acts[1] < acts[2]


@pytest.mark.parametrize("name", MODELS)
def test_every_models_state_continues_as_it_did(folder, name):
    """The state is from the first of the two stored years. The second may differ by chance, no more."""
    stored = folder / "models" / name
    before = xr.load_dataset(stored / "results.nc")
    after = jaxsim.run(stored / "scenario.toml", from_state=stored)
    assert after[list(before)].isel(year=[0]).equals(before.isel(year=[0]))
    for output in {"population", "hiv.population"} & set(before):
        then, now = (each[output][0, 1, 0, 0] for each in (before, after))
        assert abs(now - then) < 4 * np.sqrt(0.1 * then)  # under a tenth of the people come or go in a year
    assert "population" in jaxsim.report(stored).read_text("utf-8")


def test_an_unfinished_calibration_resumes(folder, monkeypatch):
    monkeypatch.setattr(search, "begin", None)  # starting afresh would fail
    stored = folder / "calibration"
    fit = jaxsim.calibrate(
        "hallett", stored / "targets.csv", ["partnerships.multiplier"], years=20, out=stored
    )
    assert fit.converged and fit.estimates["estimate"].item() == pytest.approx(2.0636, rel=1e-3)
