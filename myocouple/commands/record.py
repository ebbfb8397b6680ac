"""`myocouple record` and `myocouple lead-fields`, alone or on several ranks."""

import logging
import os
import sys
import time
from pathlib import Path

from myocouple.commands.running import report_after_run
from myocouple.launcher.participant import ParticipantProcess
from myocouple.launcher.processes import command_on, mpi_copies
from myocouple.launcher.ranks import on_root
from myocouple.recording.case import load_uncoupled
from participants.common.errors import InputError
from participants.common.run import own_files
from participants.common.run.results_folder import ResultsFolder
from participants.common.settings.case import RECORDER, case_file
from participants.common.settings.loading import read_source

log = logging.getLogger(__name__)


def record_case(
    folder: Path, overrides: list[str], out: Path | None, ranks: int | None, report: bool, started: float
) -> None:
    _share_out(ranks)
    with ParticipantProcess(RECORDER, started) as process:
        from myocouple.recording.recorder import Recorder

        case = load_uncoupled(read_source(case_file(folder), overrides))
        with case.locating_errors():
            results = ResultsFolder(out or case.source.path.parent / "results")
            Recorder(case, process.comm).to_folder(results, started)
        log.info("Finished in %.1f s. The results are in %s", time.time() - started, results.folder)
    if report and process.comm.rank == 0:
        report_after_run(results)


def write_lead_fields(
    folder: Path, overrides: list[str], out: Path | None, ranks: int | None, started: float
) -> None:
    _share_out(ranks)
    with ParticipantProcess(RECORDER, started) as process:
        from myocouple.recording import stages
        from participants.common.anatomy.vtu import TISSUE_FILES

        case = load_uncoupled(read_source(case_file(folder), overrides))
        names = [*TISSUE_FILES, "lead-fields.vtu"]
        target = out or case.source.path.parent / "lead-fields"
        if foreign := own_files.foreign_files(target, names):
            raise InputError(
                f"{foreign[0]}: this file is in the way, and not ours.\nMove it, or choose another --out."
            )
        with case.locating_errors():
            anatomy = stages.anatomy(case.settings)
            field = stages.lead_field(anatomy, case.settings, process.comm)

        def write() -> None:
            target.mkdir(parents=True, exist_ok=True)
            own_files.record(target, names)
            field.write(target / names[-1])
            if tissues := anatomy.write_tissues(target):
                log.info("The array tissue counts from 0: %s.", ", ".join(tissues))

        on_root(process.comm, write)
        log.info("Finished in %.1f s. The files are in %s", time.time() - started, target)


def _share_out(ranks: int | None) -> None:
    """Become mpiexec with the same command, unless this is one of its ranks already."""
    if ranks is None or ranks == mpi_copies()[0]:
        return
    if mpi_copies()[0] > 1:
        raise InputError(
            f"--ranks {ranks}: mpiexec or srun has started {mpi_copies()[0]} ranks.\nLeave it out."
        )
    command = command_on(ranks, sys.argv[1:])
    os.execv(command[0], command)
