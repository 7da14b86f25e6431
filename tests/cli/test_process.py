"""What the command line does for its process: the cache, limits, settings, and Windows' ways."""

import json
import os
import subprocess
import sys
import zlib

import psutil
import pytest

# `jaxsim report` with other work, which is quick to start.
PROGRAM = """
import os, sys, jaxsim
def report(folder):
    {work}
jaxsim.report = report
{before}
from jaxsim.cli.main import main
main()
"""
COMPILE = "import jax; return jax.jit(lambda x: x + 1)(1)"


@pytest.fixture
def call(tmp_path):
    def call(work, words=("report", "x"), before="", code=0, **variables):
        prefixes = ("JAX_", "XLA_", "PYTHONIOENCODING", "PYTHONWARNINGS")
        environment = {name: value for name, value in os.environ.items() if not name.startswith(prefixes)}
        environment |= {"XDG_CACHE_HOME": tmp_path, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
        command = [sys.executable, "-c", PROGRAM.format(work=work, before=before), *words]
        done = subprocess.run(command, capture_output=True, env=environment | variables, cwd=tmp_path)
        assert done.returncode == code, done.stderr.decode()
        return done.stdout.decode().removeprefix("Wrote ").strip(), done.stderr.decode()

    return call


def test_a_truncated_cache_entry_heals_but_not_in_the_users_own_folder(call, tmp_path):
    call(COMPILE)
    (entry,) = (tmp_path / "jaxsim").glob("*-cache")
    whole, cut = entry.read_bytes(), entry.read_bytes()[:100]
    sound = entry.with_name(f"{entry.name.partition('-')[0]}-{'0' * 64}-cache")
    sound.write_bytes(whole)
    entry.write_bytes(cut)
    printed, warned = call(COMPILE, JAX_COMPILATION_CACHE_DIR=tmp_path / "jaxsim")
    assert printed == "2" and entry.read_bytes() == cut
    assert call(COMPILE, PYTHONWARNINGS="ignore") == ("2", "")
    assert len(entry.read_bytes()) > len(whole) / 2 and sound.read_bytes() == whole
    assert warned.endswith(f"Delete: {entry}\n") and warned.count("\n") == 1


def test_a_cache_that_grew_without_a_bound_loses_its_oldest_entries(call, tmp_path):
    folder = tmp_path / "jaxsim"
    folder.mkdir()
    (folder / "notes.txt").write_text("mine")
    entries = [folder / f"jit_one-{digit * 64}-cache" for digit in "201"]
    for age, entry in enumerate(entries):
        entry.write_bytes(zlib.compress(b""))
        os.truncate(entry, 400 * 10**6)  # a hole, which takes no room
        os.utime(entry, (1000 - age, 1000 - age))
    assert call(COMPILE) == ("2", "")
    assert [entry.exists() for entry in entries] == [True, True, False]
    assert len(list(folder.glob("*-cache"))) == 3 and (folder / "notes.txt").exists()


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, "false 1000000000"),
        ({"XLA_PYTHON_CLIENT_PREALLOCATE": "true", "JAX_COMPILATION_CACHE_MAX_SIZE": "-1"}, "true -1"),
        ({"XLA_CLIENT_MEM_FRACTION": ".4", "JAX_COMPILATION_CACHE_DIR": "mine"}, "None None"),
    ],
)
def test_gpu_memory_is_taken_as_needed_and_the_users_settings_win(call, given, expected):
    names = ["XLA_PYTHON_CLIENT_PREALLOCATE", "JAX_COMPILATION_CACHE_MAX_SIZE"]
    assert call(f"return ' '.join(str(os.getenv(name)) for name in {names})", **given)[0] == expected


def test_importing_changes_no_setting(call):
    before = "start = dict(os.environ); import jaxsim.cli.main, jaxsim.execution.cluster\n"
    before += (
        "print([name for name in os.environ.keys() - start.keys() if name[:3] in ('JAX', 'XLA')]); exit()"
    )
    assert call("pass", before=before)[0] == "[]"


def limit(kind, size):
    return f"import resource; resource.setrlimit(resource.RLIMIT_{kind}, ({size:.0f},) * 2)"


@pytest.mark.skipif(not psutil.LINUX, reason="only Linux enforces ulimit -v")
@pytest.mark.parametrize(
    ("work", "message"),
    [
        ("bytearray(10**9)", "Ran out of memory"),
        ("import threading; threading.stack_size(10**9); threading.Thread().start()", "Can't start a thread"),
        ("held = bytes(85 * 10**7); import jaxlib.xla_client", "Too little memory to start"),
    ],
)
def test_exhaustion_is_one_message_that_names_the_limit(call, work, message):
    warning, error = call(work, before=limit("AS", 1e9), code=1, OPENBLAS_NUM_THREADS="1")[1].splitlines()
    assert warning.startswith("Warning: ulimit -v allows 1.0 GB")
    assert error.startswith(f"Error: {message} (ulimit -v allows 1.0 GB)")


@pytest.mark.skipif(not psutil.LINUX, reason="only Linux enforces ulimit -d")
def test_a_limit_under_which_loading_would_hang_is_refused(call):
    said = call("pass", before=limit("DATA", 2e8), code=1)[1]
    assert said == "Error: Too little memory to start (ulimit -d allows 0.2 GB). Raise the limit.\n"
    assert "calibrate" in call("pass", ["--help"], limit("DATA", 2e8))[0]


def test_params_prints_in_a_code_page_that_lacks_greek(call):
    printed, _ = call("pass", ["params", "hallett"], PYTHONIOENCODING="ascii")
    assert r"closer in age (\u03c1)" in printed


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"PYTHONIOENCODING": "cp1252"}, r"\u03c1"),
        ({"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}, "ρ"),
    ],
)
def test_redirected_text_is_utf8_unless_the_user_chose(call, variables, expected):
    work = r"print('\u03c1', file=sys.stderr); return '\u03c1'"
    assert call(work, **variables) == (expected, f"{expected}\n")


def test_windows_expands_files_and_not_names(call, tmp_path):
    for name in ("depression.csv", "b.toml", "a.toml", "c1.txt", "c[1].txt"):
        (tmp_path / name).touch()
    before = """
import json, types, typer.core
from jaxsim.cli import commands, main
typer.core.os = main.os = types.SimpleNamespace(**vars(os) | {"name": "nt"})
compare = next(each for each in commands.app.registered_commands if each.callback.__name__ == "compare")
show = lambda **given: print(json.dumps(given, default=str))
compare.callback = __import__("functools").wraps(compare.callback)(show)
"""
    words = ["compare", "c[1].txt", "--force", "*.toml", "--output", "depression.*", "--output=*"]
    given = json.loads(call("pass", [*words, "--out", "~/$PLACE"], before, HOME="/home", PLACE="x")[0])
    assert given["outputs"] == ["depression.*", "*"] and given["out"] == "/home/x"
    assert (given["base"], given["others"]) == ("c[1].txt", ["a.toml", "b.toml"])
