"""Text files as people and their programs save them."""

import codecs
import os
import stat
from pathlib import Path

from bathyscope_common.errors import InputError

MAX_TEXT_BYTES = 1_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | os.PathLike[str], limit_bytes: int = MAX_TEXT_BYTES) -> str:
    """The file's text, with no byte-order mark and with "\\n" between lines."""
    try:
        if stat.S_ISDIR(Path(path).stat().st_mode):
            raise InputError(f"{path} is a folder; name a file in it")
        with Path(path).open("rb") as file:
            data = file.read(limit_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the name") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if len(data) > limit_bytes:
        raise InputError(f"{path} is over {limit_bytes / 1e6:g} MB, the limit for its kind; is it the right file?")
    text = _decode(data)
    if text is None or "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged; save it as plain text in UTF-8")
    return text.replace("\ufeff", "").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 4:  # UTF-16 with no mark: mostly ASCII, so half zeros
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        # A legacy code page. Keys and numbers are ASCII in all of them, so a wrong guess can only misspell a word.
        return data.decode("cp1252", "replace") if encoding == "utf-8" else None
