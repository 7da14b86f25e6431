"""What users stored with each format version must keep opening. Never regenerate the files in stored/."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import jaxsim
from jaxsim.analysis import points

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
