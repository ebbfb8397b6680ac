"""Runs a command of `myocouple` from a Python program, which keeps its own signals, folder and MPI."""

import logging
import signal
import subprocess
import sys

from myocouple.launcher.processes import own_environment
from myocouple.launcher.protocol import ERROR, WARNING
from participants.common.errors import SimulationError

log = logging.getLogger(__name__)


def run_command(arguments: list[str], shows_progress: bool) -> None:
    """Run the command to its end. Its warnings are logged, and its error is raised."""
    lines: list[str] = []
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "myocouple", *arguments],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=own_environment(),
        text=True,
        errors="replace",
    ) as process:
        assert process.stdout is not None
        try:
            for line in map(str.rstrip, process.stdout):
                lines = [line.removeprefix(ERROR)] if line.startswith(ERROR) else [*lines[-30:], line]
                if line.startswith(WARNING):
                    log.warning("%s", line.removeprefix(WARNING))
                elif shows_progress:
                    print(line, file=sys.stderr)
        except BaseException:
            process.send_signal(signal.SIGTERM)
            raise
    if process.returncode:
        raise SimulationError("\n".join(lines))
