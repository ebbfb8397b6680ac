"""The iterations and convergence logs, in preCICE's format."""

from collections.abc import Mapping
from pathlib import Path

from adapter.errors import CouplingError
from adapter.files import cut_back


class TableLog:
    """A table `precice-<participant>-<kind>.log` in the working directory, readable after every row."""

    def __init__(self, participant: str, kind: str, size: int = 0) -> None:
        """The first `size` bytes of an earlier log are kept."""
        self._path = Path(f"precice-{participant}-{kind}.log").absolute()
        try:
            cut_back(self._path, size)
            self._file = self._path.open("ab", buffering=0)
        except OSError as error:
            raise self._unwritable(error) from None
        self._has_header = self.size > 0

    @property
    def size(self) -> int:
        return self._file.tell()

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


class Logs:
    """All logs of a participant. `sizes` are those at which a restart continues them, by kind."""

    def __init__(self, participant: str, sizes: Mapping[str, int]) -> None:
        self._participant, self._sizes = participant, sizes
        self._open: dict[str, TableLog] = {}

    def open(self, kind: str) -> TableLog:
        self._open[kind] = TableLog(self._participant, kind, self._sizes.get(kind, 0))
        return self._open[kind]

    def sizes(self) -> dict[str, int]:
        return {kind: log.size for kind, log in self._open.items()}

    def close(self) -> None:
        for log in self._open.values():
            log.close()
