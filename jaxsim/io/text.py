"""Users' files as bytes and as text, however their editor saved them."""

import codecs
import os
import stat

from jaxsim.engine.errors import InputError

PathLike = str | os.PathLike[str]

PLAIN_SPACES = {0xFEFF: None, 0x200B: None, 0xA0: " ", 0x202F: " ", 0x2009: " "}

# UTF-32 goes first, as its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike, megabytes: int) -> bytes:
    """The file's content, refused if it is over the limit."""
    try:
        if stat.S_ISDIR(os.stat(path).st_mode):
            raise InputError(f"{path} is a folder, not a file.")
        with open(path, "rb") as file:
            content = file.read(megabytes * 10**6 + 1)
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}.") from None
    if len(content) > megabytes * 10**6:
        raise InputError(f"{path} is too large: the limit for this kind of file is {megabytes} MB.")
    return content


def decode(content: bytes, path: PathLike) -> str:
    """Text with plain line ends and spaces.

    Names and numbers are ASCII in every Windows code page, and all those pages keep the dashes and the
    no-break space in the same places. So reading any of them as Western can garble only free text.
    """
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:200]:
        encoding = "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    return text.translate(PLAIN_SPACES)
