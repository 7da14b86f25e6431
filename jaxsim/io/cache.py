"""The command line's store of compiled programs. JAX reads, writes and bounds it, but never repairs it."""

import contextlib
import importlib
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

import filelock

MOST_BYTES = 10**9
_ENTRY = re.compile(r".+-[0-9a-f]{64}-cache")
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


def _entries(folder: Path, program: str = "*") -> Iterator[Path]:
    return (path for path in folder.glob(f"{program}-*-cache") if _ENTRY.fullmatch(path.name))


def _last_use(entry: Path) -> Path:
    return entry.with_name(entry.name.removesuffix("-cache") + "-atime")


def _lock(folder: Path, seconds: float) -> filelock.BaseFileLock:
    """The one that JAX takes."""
    return filelock.FileLock(folder / ".lockfile", timeout=seconds)


def use() -> Path | None:
    """Give JAX, which is not yet imported, jaxsim's own folder. Nothing if the user has named another."""
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return None
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxsim"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None  # without a cache, runs are only slower to start
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    # A bound needs locks. Where the disk has none, or is read-only, the cache still serves without one.
    with contextlib.suppress(OSError, NotImplementedError):
        with contextlib.suppress(filelock.Timeout), _lock(folder, 0):
            pass
        # JAX stores nothing while any entry lacks its time of use, as those from an unbounded cache do.
        for entry in _entries(folder):
            with contextlib.suppress(FileNotFoundError):  # another process has just evicted it
                if not _last_use(entry).exists():
                    _last_use(entry).write_bytes(entry.stat().st_mtime_ns.to_bytes(8, "little"))
        os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(MOST_BYTES))
    return folder


def _is_damaged(entry: Path) -> bool:
    try:
        content = entry.read_bytes()
        if not content.startswith(_ZSTANDARD):
            zlib.decompress(content)
            return False
        for library in ("compression.zstd", "zstandard"):  # JAX prefers these, where they exist
            with contextlib.suppress(ImportError):
                importlib.import_module(library).decompress(content)
                break
    except (OSError, MemoryError):
        return False
    except Exception:  # each library has an error of its own
        return True
    return False


def damaged(folder: Path, program: str) -> list[Path]:
    """The entries of a program that were cut short or garbled, as by a full disk or a killed process."""
    return list(filter(_is_damaged, _entries(folder, program)))


def discard(folder: Path, entries: list[Path]) -> None:
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):
            stack.enter_context(_lock(folder, 2))
        for entry in entries:
            entry.unlink(missing_ok=True)
            _last_use(entry).unlink(missing_ok=True)
