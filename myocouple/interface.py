"""The functions of `import myocouple`. docs/python.md shows them in use."""

import tempfile
from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING

from myocouple.calls import Folder, Overrides, Ranks, messages, shows
from myocouple.subject import Subject
from participants.common.settings.case import case_file
from participants.common.settings.loading import read_source
from participants.common.settings.overrides import python_overrides, write_overrides

if TYPE_CHECKING:
    from myocouple.recording.result import Recording
    from participants.fat_layer.lead_field import LeadField


def record(
    case: Folder | None = None,
    settings: Overrides = None,
    out: Folder | None = None,
    *,
    comm: Ranks = None,
    progress: bool | None = None,
) -> "Recording":
    """Compute a case's EMG and force from single fibres and lead fields: `Subject(...).record()` for short.

    Args:
        case: The folder that holds case.toml, or that file. Without it, `settings` are the whole case.
        settings: Values that override its keys, dotted or nested, such as `{"time.end": 60_000, "units.seed":
            7}`.
        out: A folder for the files and the report. Without it nothing is written.
        comm: Ranks that all make this call, and share out the work. By default this process works alone.
        progress: Whether to print the stages. By default they are printed in a terminal or a notebook.

    Raises:
        InputError: If a file or a setting cannot be used.
        SimulationError: If the computation fails.
    """
    return Subject(case, settings, comm=comm, progress=progress).record(out=out)


def run(
    case: Folder,
    settings: Overrides = None,
    out: Folder | None = None,
    *,
    ranks: Mapping[str, int] | None = None,
    progress: bool | None = None,
) -> "Recording":
    """Run a case's coupled participants, each in a process of its own. The result has no `muaps`.

    Args:
        case: The folder that holds case.toml, or that file.
        settings: Values that override its keys.
        out: A folder for the results and the report. Without it nothing stays on the disk.
        ranks: The MPI ranks of some participants, such as `{"Muscle": 2}`.
        progress: Whether to print how far the run is. By default that is printed in a terminal or a notebook.

    Raises:
        InputError: If a file or a setting cannot be used.
        SimulationError: If a participant fails.
    """
    from myocouple.commands.running import open_case
    from myocouple.launcher.subcommand import run_command

    with tempfile.TemporaryDirectory(prefix="myocouple-") as scratch, messages(progress):
        overrides = write_overrides(Path(scratch, "settings.json"), settings)
        open_case(Path(case), [overrides])
        folder = Path(scratch, "results") if out is None else Path(out)
        options = [f"--set={overrides}", f"--out={folder}", *(["--no-report"] if out is None else [])]
        options += [f"--ranks={name}={count}" for name, count in (ranks or {}).items()]
        run_command(["run", *options, "--", str(Path(case))], shows(progress))
        return load(folder)


def cohort(
    case: Folder,
    table: Folder,
    out: Folder,
    executor: Executor | None = None,
    *,
    settings: Overrides = None,
    progress: bool | None = None,
) -> list[Path]:
    """Record each row of a table, into one BIDS data set. What that already has is left alone.

    Args:
        case: The folder that holds case.toml, or that file.
        table: A CSV file with the columns `subject`, optionally `session`, `task` and `run`, and any keys.
        out: The data set's folder.
        executor: Any of `concurrent.futures`, such as mpi4py's or Dask's. By default there is a local process
            for each core.
        settings: Values that override the case's keys in all rows.
        progress: Whether to print each row. By default they are printed in a terminal or a notebook.

    Returns:
        Each row's EMG file.

    Raises:
        InputError: If the case or the table cannot be used.
        SimulationError: After all rows have been tried, if some have failed. It names them.
    """
    from myocouple.cohorts.cohort import make_cohort

    with messages(progress, alone=False):
        source = read_source(case_file(Path(case))).changed(python_overrides(settings))
        return make_cohort(source, Path(table), Path(out), executor, None)


def load(results: Folder) -> "Recording":
    """Read what `record` or `run` has written. A recording's signals take memory only where they are used.

    Args:
        results: A results folder, the case that holds one, or a recording.h5.

    Raises:
        InputError: If there are no such results, or they are damaged.
    """
    from myocouple.recording.loading import load_recording

    return load_recording(Path(results).absolute())


def lead_field(
    case: Folder, settings: Overrides = None, *, comm: Ranks = None, progress: bool | None = None
) -> "LeadField":
    """The lead fields of a case's electrodes, as a function from (points, 3) in cm to (points, electrodes).

    The arguments and the errors are those of `record`.
    """
    return Subject(case, settings, comm=comm, progress=progress).lead_field()
