"""Decoding of users' text files, and safe text for CSV cells and messages."""

import codecs
import os
import stat
from collections.abc import Iterable
from pathlib import Path

from adapter.errors import ConfigurationError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: str | os.PathLike[str], max_bytes: int, otherwise: str | None = None) -> str:
    """Return a file's text, without a byte-order mark and with every line ending as "\\n".

    The file may be UTF-8, UTF-16 or, with a byte-order mark, UTF-32; or `otherwise` in a given encoding of
    single bytes. Raises `ConfigurationError` if it is missing, unreadable, not a regular file, larger than
    `max_bytes` or not text.
    """
    raw = read_bytes(Path(path), max_bytes)
    encoding = encoding_of(raw)
    try:
        text = _unify_newlines(raw.decode(encoding))
    except UnicodeDecodeError as error:
        if otherwise and encoding == "utf-8" and b"\0" not in raw:
            return _unify_newlines(raw.decode(otherwise, "replace"))
        line = _unify_newlines(error.object[: error.start].decode(encoding, "replace")).count("\n") + 1
        name = encoding.removesuffix("-sig").upper()
        raise ConfigurationError(
            f"{path}:{line}: the byte 0x{error.object[error.start]:02x} is not valid {name}.\n"
            "Save the file as UTF-8."
        ) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ConfigurationError(
            f"{path}:{line}: the file holds a zero byte, so it is not text.\n"
            "Check the path, or save the file as UTF-8 text."
        )
    return text


def as_cell(text: str) -> str:
    """Text for a CSV file. A spreadsheet would run a cell that begins like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def format_point(point: Iterable[float], digits: int = 4) -> str:
    return f"({', '.join(f'{x:.{digits}g}' for x in point)})"


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """A file's content. Raises as `read_text` does."""
    try:
        mode = path.stat().st_mode
        # Opening a named pipe would wait for ever.
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
            raise ConfigurationError(f"{path}: this is {kind}, not a file.\nGive the path of a text file.")
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except FileNotFoundError:
        hint = "" if path.is_absolute() else f"; it is relative to {Path.cwd()}"
        raise ConfigurationError(f"{path}: there is no such file.\nCheck the path{hint}.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ConfigurationError(
            f"{path}: the file cannot be read ({reason}).\nCheck its path and its permissions."
        ) from None
    if len(raw) > max_bytes:
        raise ConfigurationError(
            f"{path}: the file is larger than the limit of {max_bytes:,} bytes.\n"
            "Check that it is the right file, or shorten it."
        )
    return raw


def encoding_of(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark: two ASCII characters at the start leave every other byte zero.
    match [byte == 0 for byte in raw[:4]]:
        case [False, True, False, True]:
            return "utf-16-le"
        case [True, False, True, False]:
            return "utf-16-be"
    return "utf-8"


def _unify_newlines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
