"""Starts all participants of a case, follows their output, and stops them all if one fails."""

import math
import os
import selectors
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from myocouple.launcher import protocol
from myocouple.launcher.progress import ProgressDisplay
from myocouple.launcher.protocol import ERROR, PARTNER_FAILED, WARNING, participant_name
from participants.common.errors import InputError
from participants.common.run.results_folder import ResultsFolder
from participants.common.settings.case import Case

_MPI_SIZE_AND_RANK = (
    ("PMI_SIZE", "PMI_RANK"),
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_MPI_JOB = (
    "PMI_",
    "PMIX_",
    "MPI_LOCAL",
    "OMPI_COMM_WORLD_",
    "OMPI_MCA_ess",
    "OMPI_MCA_orte",
    "SLURM_STEP",
    "SLURM_PROCID",
)
_GRACE = 2.0
"""Seconds that the others get to end by themselves after a failure, and again after SIGTERM."""


class _Job:
    """One participant's processes, in a group of their own."""

    def __init__(
        self,
        name: str,
        command: list[str],
        logs: Path,
        started: float,
        display: ProgressDisplay | None,
        shown: set[str],
    ) -> None:
        """The job with the `display` shows the progress for all. All share the warnings `shown`."""
        self._display, self._shown = display, shown
        self.name, self.log_path = name, logs / f"{name}.log"
        self.message: list[str] = []
        self._log, self._partial = self.log_path.open("ab", buffering=0), b""
        self.process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=own_environment() | {protocol.LAUNCHED_AT: repr(started)},
            start_new_session=True,
        )

    def take(self, output: bytes) -> None:
        """Log some output, show what the user should see at once, and keep an error for later."""
        try:
            self._log.write(output)
        except OSError as error:
            raise InputError(
                f"{self.log_path}: the log cannot be written ({error.strerror}).\n"
                "Free some space, and continue with --restart."
            ) from None
        *lines, self._partial = (self._partial + output).split(b"\n")
        for line in (line.decode(errors="replace") for line in lines):
            if line.startswith(ERROR):
                self.message = [line.removeprefix(ERROR)]
            elif self.message:
                self.message.append(line)
            elif line.startswith(WARNING) and line not in self._shown:
                self._shown.add(line)
                print(f"{WARNING}{self.name}: {line.removeprefix(WARNING)}", file=sys.stderr, flush=True)
            elif self._display and line.startswith(("t = ", "Solved ", "Only myocouple ")):
                self._display.show(line)

    def send(self, number: int) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, number)

    def explain(self) -> str:
        if self.message:
            return "\n".join(line for line in self.message if not line.startswith("Abort(")).strip()
        code = self.process.returncode
        how = (
            f"was killed by {signal.Signals(-code).name}" if code < 0 else f"ended with the exit code {code}"
        )
        return f"{self.name} {how}.\nIts output is in {self.log_path}"


def launch(
    case: Case, results: ResultsFolder, ranks: list[str], options: dict[str, object], started: float
) -> int:
    """Run a case, and return the exit code. `options` go on to `myocouple participant`, unless None."""
    _refuse_several_copies()
    arguments = [f"--set={override}" for override in case.source.arguments]
    arguments += [f"--{name}={value}" for name, value in options.items() if value is not None]
    arguments += [f"--out={results.folder}", *(["--restart"] if results.restart else []), "--"]
    commands = {
        name: command_on(count, ["participant", *arguments, name, str(case.source.path)])
        for name, count in _rank_counts(ranks, case).items()
    }
    with case.locating_errors():
        results.join(case, None)
    for notice in results.notices:
        print(notice)
    start = f" from {results.start:g}" if results.start else ""
    end = f" to {case.end:g}{case.time_unit}" if case.end < math.inf else ""
    print(f"Running {', '.join(commands)}{start}{end}. A first run may compile for a minute.", flush=True)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as nohup asks
            signal.signal(number, signal.default_int_handler)
    jobs: list[_Job] = []
    shown: set[str] = set()
    try:
        with ProgressDisplay() as display:
            for name, command in commands.items():
                logs = results.folder / "logs"
                jobs.append(_Job(name, command, logs, started, None if jobs else display, shown))
            failed = _follow(jobs)
        if any(job.process.returncode == protocol.INTERRUPTED for job in failed):
            raise KeyboardInterrupt  # a batch system signals every process
    except KeyboardInterrupt:
        print(f"{ERROR}Interrupted. The results so far are in {results.folder}", file=sys.stderr)
        print("Continue from the last save with --restart.", file=sys.stderr)
        return protocol.INTERRUPTED
    finally:
        _stop(jobs)
    if failed:
        culprit = min(failed, key=lambda job: job.process.returncode == PARTNER_FAILED)
        print(f"{ERROR}{culprit.explain()}", file=sys.stderr)
        return protocol.FAILED
    print(f"Finished in {time.time() - started:.0f} s. The results are in {results.folder}")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    return 0


def mpi_copies() -> tuple[int, int]:
    """How many ranks mpiexec or srun has started, and which one this is. It does not start MPI."""
    for size, rank in _MPI_SIZE_AND_RANK:
        if os.environ.get(size, "1") != "1":
            return int(os.environ[size]), int(os.environ.get(rank, "0"))
    return 1, 0


def _refuse_several_copies() -> None:
    size, rank = mpi_copies()
    if rank:
        sys.exit(0)  # the first copy explains
    if size > 1:
        raise InputError(
            f"myocouple run starts the participants itself, but mpiexec or srun started {size} copies of "
            "it.\n"
            "Start it once, with --ranks NAME=N. Or start each participant, as in mpiexec -n 2 myocouple "
            "electrophysiology."
        )


def own_environment() -> dict[str, str]:
    """Without what would make a participant a rank of the mpiexec or srun that started the launcher."""
    return {key: value for key, value in os.environ.items() if not key.startswith(_MPI_JOB)}


def _rank_counts(ranks: list[str], case: Case) -> dict[str, int]:
    counts = dict.fromkeys(case.participants, 1)
    for option in ranks:
        name, _, count = option.partition("=")
        if (known := participant_name(name, counts)) is None:
            raise InputError(
                f'--ranks {option}: the case has no participant "{name}".\nIt has {", ".join(counts)}.'
            )
        if not count.isdecimal() or int(count) < 1:
            raise InputError(f"--ranks {option}: expected a number of ranks.\nWrite, for example, {name}=2.")
        counts[known] = int(count)
    return counts


def command_on(ranks: int, arguments: list[str]) -> list[str]:
    """The command line of `myocouple` on some ranks."""
    command = [sys.executable, "-P", "-m", "myocouple", *arguments]
    if ranks == 1:
        return command
    # The mpiexec beside this Python belongs to the MPI library that mpi4py loads.
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if mpiexec is None:
        raise InputError("--ranks: found no mpiexec.\nPut that of your MPI library on PATH.")
    return [mpiexec, "-n", str(ranks), *command]


def _follow(jobs: list[_Job]) -> list[_Job]:
    """Pass output on until all jobs have ended, or one has failed. Returns those that failed, in order."""
    selector = selectors.DefaultSelector()
    for job in jobs:
        assert job.process.stdout is not None
        selector.register(job.process.stdout, selectors.EVENT_READ, job)
    failed: list[_Job] = []
    deadline = float("inf")
    while selector.get_map() and time.monotonic() < deadline:
        for key, _ in selector.select(timeout=0.2):
            job = key.data
            if output := os.read(key.fd, 65536):
                job.take(output)
                continue
            selector.unregister(key.fileobj)
            if job.process.wait() != 0:
                failed.append(job)
                # A victim may end before the culprit has said why.
                is_victim = job.process.returncode == PARTNER_FAILED
                deadline = min(deadline, time.monotonic() + (_GRACE if is_victim else 0))
    return failed


def _stop(jobs: list[_Job]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    running = [job for job in jobs if job.process.poll() is None]
    for job in running:
        job.send(signal.SIGTERM)
    deadline = time.monotonic() + _GRACE
    for job in running:
        with suppress(subprocess.TimeoutExpired):
            job.process.wait(max(0.0, deadline - time.monotonic()))
    for job in jobs:
        job.send(signal.SIGKILL)  # also ends a compiler that the participant had started
        job.process.wait()
