"""The manual's examples run, its generated tables are current, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxsim
from scripts import update_docs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Python blocks run, and so do `console` blocks. A block below <!-- file NAME --> is added to that file.
BLOCK = re.compile(r"(?:<!-- (file \S+|needs .*?) -->\n)?^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def examples(page):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    return [b for b in blocks if b[0].startswith("file") or (not b[0] and b[1] in ("python", "console"))]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxsim.ResultWarning")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {"__name__": __name__}
    for marker, language, code in examples(page):
        if marker:
            with open(marker.removeprefix("file "), "a") as file:
                file.write(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
            assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr


@pytest.mark.parametrize("page", ["hallett.md", "mac.md", "files.md"])
def test_whole_scenarios_load(page, tmp_path):
    blocks = BLOCK.findall((ROOT / "docs" / page).read_text("utf-8"))
    (text,) = [code for _, language, code in blocks if language == "toml"]
    (tmp_path / "page.toml").write_text(text)
    assert jaxsim.load(tmp_path / "page.toml").model.name in text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_tables_are_current_and_links_work(page):
    text = page.read_text("utf-8")
    assert update_docs.updated(text) == text, "Run: python scripts/update_docs.py"
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
