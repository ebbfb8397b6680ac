"""Chooses a file's reader by its suffix."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from adapter.errors import ConfigurationError
from myocouple.comparison.readers.bids import with_sidecars
from myocouple.comparison.readers.c3d import read_c3d
from myocouple.comparison.readers.channel import Content
from myocouple.comparison.readers.edf import read_edf
from myocouple.comparison.readers.mat import read_mat
from myocouple.comparison.readers.otb import read_otb
from myocouple.comparison.readers.table import read_table
from myocouple.comparison.readers.wfdb import read_wfdb
from participants.common.errors import InputError

_READERS = {
    ".edf": read_edf,
    ".bdf": read_edf,
    ".mat": read_mat,
    ".otb+": read_otb,
    ".c3d": read_c3d,
    ".hea": read_wfdb,
}
_TABLES = ".csv", ".tsv", ".txt", ".asc", ".dat"
SUFFIXES = *_READERS, *_TABLES


def read_content(path: Path, rate: float | None) -> Content:
    """`rate` is the user's, which settles what a table leaves open."""
    suffix = path.suffix.lower()
    if not path.is_file():
        raise InputError(f"{path}: there is no such file or folder.\nCheck the path.")
    if suffix not in SUFFIXES:
        raise InputError(
            f"{path}: this is neither a results folder nor a recording that is read here.\n"
            f"Export it as one of {', '.join(SUFFIXES)}."
        )
    with damaged(path):
        if suffix == ".dat" and path.with_suffix(".hea").is_file():
            return read_wfdb(path)
        return read_table(path, rate) if suffix in _TABLES else with_sidecars(path, _READERS[suffix](path))


@contextmanager
def damaged(path: Path) -> Iterator[None]:
    """The libraries fail in many ways on a damaged file."""
    try:
        yield
    except ConfigurationError as error:
        raise InputError(str(error)) from None
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        remedy = (
            "Check the file, and the space for temporary ones"
            if isinstance(error, OSError)
            else "Export it again"
        )
        raise InputError(
            f"{path}: this cannot be read as {path.suffix[1:].upper()} ({cause}).\n{remedy}."
        ) from None
