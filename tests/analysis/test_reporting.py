import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxsim
from tests.toy import Toy, overall

HOSTILE = '=1+1<script>document.title="ran"</script><b>$\\frac$'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    jaxsim.run(Toy(), out=out / "run")
    jaxsim.compare(Toy(), {HOSTILE: Toy().set({"onset": 0.1})}, out=out / "compare")
    jaxsim.sweep(Toy(), ranges={"onset": (0.1, 0.3)}, samples=8, out=out / "sweep")
    jaxsim.sensitivity(Toy(), ["boost"], out=out / "sensitivity")
    with pytest.warns(jaxsim.ResultWarning):
        jaxsim.calibrate(
            Toy(), pd.DataFrame({"output": ["on"], "value": [0.2]}), ["boost"], out=out / "calibrate"
        )
    return out


@pytest.mark.parametrize(
    ("kind", "words", "pictures"),
    [
        ("run", "5 of the 6 parameters are assumed", 2),
        ("compare", "Paired differences", 3),
        ("sweep", "Partial rank correlations", 3),
        ("sensitivity", "finite-difference", 0),
        ("calibrate", "ASSUMED ERRORS", 3),
    ],
)
def test_each_report_is_whole_and_needs_nothing_else(folder, kind, words, pictures):
    text = jaxsim.report(folder / kind).read_text()
    assert words in text and text.count('src="data:image/png') == pictures
    assert not re.search(r'<script|<link|href=|src="(?!data:)', text)


def test_a_label_stays_text_in_a_spreadsheet(folder):
    assert set(pd.read_csv(folder / "compare" / "comparison.csv")["scenario"]) == {"'" + HOSTILE}


def test_a_plot_shows_the_results():
    results = jaxsim.run(Toy())
    line = jaxsim.plots.trajectories(results, ["on"]).axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), overall(results).mean("replicate"), rtol=1e-6)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium on the PATH")
def test_a_browser_shows_a_label_as_text(folder, tmp_path):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom" + " no-sandbox" * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )
    command = [
        shutil.which("chromium"),
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path}",
    ]
    address = jaxsim.report(folder / "compare").as_uri()
    shown = subprocess.run(
        [*command, address], capture_output=True, text=True, timeout=120, check=True
    ).stdout
    assert "<title>Comparison of toy</title>" in shown and shown.count("<img") == 3
    assert "&lt;script&gt;" in shown and "<script" not in shown and "<b>" not in shown


@pytest.mark.parametrize(("count", "share"), [(2, 33), (4, 60), (39, 95), (100, 95)])
def test_a_band_holds_the_share_of_further_runs_that_its_label_says(count, share):
    """Each year stands for a study of uniform values, so a band's width is the share that it holds."""
    values = np.random.default_rng(0).random((count, 2000, 1, 1))
    labels = {"replicate": range(count), "year": range(2000), "age": ["all"], "group": ["all"]}
    figure = jaxsim.plots.trajectories(xr.Dataset({"on": (list(labels), values)}, labels))
    assert f"{share} % of further runs" in figure.get_suptitle()
    outline = pd.DataFrame(figure.axes[0].collections[0].get_paths()[0].vertices).groupby(0)[1]
    widths = outline.max() - outline.min()
    assert abs(widths.mean() - share / 100) < 4 * widths.sem() < 0.025
