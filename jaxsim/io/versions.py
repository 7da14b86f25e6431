"""The version that every stored file carries."""

from importlib import metadata
from typing import Any

from jaxsim.engine.errors import InputError

FORMAT_VERSION = 1


def check_version(version: Any, what: str) -> None:
    if version is None:
        raise InputError(f"{what} was not written by jaxsim: it has no format version.")
    if str(version) != str(FORMAT_VERSION):
        raise InputError(
            f"{what} has format version {version}, and this jaxsim reads version {FORMAT_VERSION}. "
            "A newer jaxsim may have written it."
        )


def stamp() -> dict[str, Any]:
    """The format and the software, for a file's attributes."""
    software = {"jaxsim_version": "jaxsim-epi", "jax_version": "jax"}
    return {"format_version": FORMAT_VERSION} | {
        key: metadata.version(name) for key, name in software.items()
    }
