"""The iterations and convergence logs, in preCICE's format."""

from collections.abc import Mapping
from pathlib import Path

from adapter.errors import CouplingError


class TableLog:
    """A table `precice-<participant>-<kind>.log` in the working directory, readable after every row."""

    def __init__(self, participant: str, kind: str) -> None:
        self._path = Path(f"precice-{participant}-{kind}.log").absolute()
        try:
            self._file = self._path.open("wb", buffering=0)
        except OSError as error:
            raise self._unwritable(error) from None
        self._has_header = False

    def add(self, row: Mapping[str, float]) -> None:
        """Append a row of integers and reals by heading. The first row sets the headings."""
        text = "\n" + "  ".join(f"{x:6d}" if isinstance(x, int) else f"{x:15.8e}" for x in row.values())
        if not self._has_header:
            text = "  " + "  ".join(row) + text
            self._has_header = True
        try:
            self._file.write(text.encode())
        except OSError as error:
            raise self._unwritable(error) from None

    def close(self) -> None:
        """Release the file."""
        self._file.close()

    def _unwritable(self, error: OSError) -> CouplingError:
        return CouplingError(
            f"{self._path}: the log cannot be written ({error.strerror}).\n"
            "Run in a folder that you may write to, on a disk with free space."
        )
