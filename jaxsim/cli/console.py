"""What differs on Windows: the encoding of redirected text, and a shell that expands no patterns."""

import glob
import io
import os
import sys

import typer


def print_any_character() -> None:
    """Files and pipes get UTF-8, not a code page. An encoding that must stay escapes what it lacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stays = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if stays else "utf-8", errors="backslashreplace")


def expand_paths(app: typer.Typer, words: list[str]) -> list[str]:
    """Expand `~`, variables and patterns in the names of files, and leave those of parameters and outputs."""
    literal = {
        flag
        for command in typer.main.get_group(app).commands.values()
        for option in command.params
        if option.param_type_name == "option" and option.multiple and option.metavar not in ("FILE", "DIR")
        for flag in option.opts
    }
    expanded = []
    for before, word in zip(["", *words], words, strict=False):
        if before in literal or word.partition("=")[0] in literal:
            expanded.append(word)
            continue
        path = os.path.expandvars(os.path.expanduser(word))
        matches = [] if os.path.lexists(path) else sorted(glob.glob(path, recursive=True))
        expanded += matches or [path]
    return expanded
