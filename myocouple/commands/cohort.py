"""`myocouple cohort`: on local processes, on the ranks that mpiexec has started, or on Dask's workers."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import cast

from myocouple.calls import ranks_of
from myocouple.cohorts.cohort import make_cohort
from myocouple.launcher.logs import log_to_console
from myocouple.launcher.processes import mpi_copies
from participants.common.errors import InputError
from participants.common.settings.case import case_file
from participants.common.settings.loading import read_source

log = logging.getLogger(__name__)

_CONNECTING = 30
"""In s."""


def cohort_of(
    folder: Path, table: Path, out: Path, overrides: list[str], jobs: int | None, dask: str | None
) -> None:
    size, rank = mpi_copies()
    if (jobs is not None) + (dask is not None) + (size > 1) > 1:
        raise InputError("--jobs, --dask and mpiexec each say where the rows run.\nUse only one of them.")
    with _executor(size, dask) as executor:
        if rank == 0:
            log_to_console()
            files = make_cohort(read_source(case_file(folder), overrides), table, out, executor, jobs)
            log.info("The data set %s has all %d recordings.", out, len(files))


@contextmanager
def _executor(ranks: int, dask: str | None) -> Iterator[Executor | None]:
    if ranks > 1:
        ranks_of(None)
        from mpi4py.futures import MPICommExecutor

        with MPICommExecutor() as executor:
            yield cast(Executor | None, executor)
    elif dask:
        try:
            from distributed import Client

            client = Client(dask, timeout=_CONNECTING)
        except ImportError:
            raise InputError("--dask needs Dask.\nInstall it: pip install distributed") from None
        except (OSError, ValueError) as error:
            raise InputError(
                f"--dask {dask}: {error}.\nGive the address that its scheduler prints."
            ) from None
        with client:
            yield client.get_executor(pure=False)
    else:
        yield None
