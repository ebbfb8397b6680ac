"""Hands a cohort's rows to an executor, and gathers what comes of them."""

import json
import logging
import os
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from pathlib import Path

from myocouple.cohorts.jobs import Outcome, in_own_process, record_into
from myocouple.cohorts.table import Row, read_cohort
from myocouple.cohorts.variables import write_variables
from myocouple.launcher.protocol import WARNING
from myocouple.recording.case import load_uncoupled
from myocouple.recording.formats.bids import Names, begin_data_set
from myocouple.recording.formats.export import locked
from participants.common.errors import InputError, SimulationError
from participants.common.settings.loading import CaseSource
from participants.common.settings.overrides import python_overrides

log = logging.getLogger(__name__)

_SUBJECTS_AT_ONCE = 16
"""Their first rows come before their others, so that no worker waits for a stage that another one
computes."""


def make_cohort(
    case: CaseSource, table: Path, out: Path, executor: Executor | None, jobs: int | None
) -> list[Path]:
    """Without an executor, so many `jobs` run at once in local processes. Returns the rows' EMG files."""
    rows, root = read_cohort(table), out.absolute()
    planned, failed = _planned(case, rows)
    begin_data_set(root)
    waiting = {
        row.name: (row, names, source) for row, names, source, _ in planned if not _is_done(root, names)
    }
    for row, names, _, settings in planned:
        if row.name not in waiting and json.loads((root / names.settings).read_text()) != settings:
            log.warning(
                "%s: %s was made with other settings, and stays. Delete it to have it anew.",
                row.place,
                names.stem,
            )
    log.info("%d of %d recordings are to be made in %s.", len(waiting), len(rows), out)
    said, started = set[str](), time.monotonic()
    with ExitStack() as stack:
        work = record_into if executor else in_own_process
        if executor is None:
            executor = ThreadPoolExecutor(
                jobs or len(os.sched_getaffinity(0))
                if hasattr(os, "sched_getaffinity")
                else jobs or os.cpu_count()
            )
            stack.callback(executor.shutdown, wait=False)
        futures = {
            executor.submit(work, waiting[row.name][2], root): row
            for row in _in_order([x[0] for x in waiting.values()])
        }
        stack.callback(lambda: [future.cancel() for future in futures])
        for count, future in enumerate(as_completed(futures), 1):
            row, lost = futures[future], future.exception()
            outcome = Outcome(error=f"its worker failed: {lost!r}") if lost else future.result()
            for line in [line for line in outcome.warnings.splitlines() if line not in said]:
                said.add(line)
                log.warning("%s: %s", row.name, line.removeprefix(WARNING))
            if outcome.error and not _is_done(root, waiting[row.name][1]):
                failed.append(_failure(row, outcome.error))
            left = (time.monotonic() - started) * (len(futures) / count - 1)
            log.info(
                "%d of %d: %s%s; about %.0f s left.",
                count,
                len(futures),
                row.name,
                " failed" * bool(outcome.error),
                left,
            )
    done = [(row, names) for row, names, *_ in planned if _is_done(root, names)]
    with locked(root):
        write_variables(root, done)
    if failed:
        raise SimulationError(
            f"{len(failed)} of {len(rows)} rows failed, and the others are in {out}.\n"
            + "\n".join(failed)
            + "\nCorrect them and run it again, which makes only what is missing."
        )
    return [root / names.emg for _, names in done]


def _planned(
    case: CaseSource, rows: list[Row]
) -> tuple[list[tuple[Row, Names, CaseSource, dict]], list[str]]:
    """Each row whose settings are valid, with them as they are stored; and a message for each other one."""
    planned, failed = [], []
    try:
        usual = load_uncoupled(case).settings
        seeds, formats = (usual.units.seed, usual.trial_seed), set(usual.recording.formats) - {"bids"}
    except InputError:  # the rows may give what it lacks
        seeds, formats = (0, 0), set()
    if formats:
        log.warning("A cohort is written as BIDS alone, so recording.formats has no effect.")
    for row in rows:
        source = case.changed([*row.with_seeds(*seeds), *python_overrides({"recording.formats": []})])
        try:
            settings = load_uncoupled(source).settings
        except InputError as error:
            failed.append(_failure(row, str(error)))
            log.warning("%s", failed[-1].replace("\n", " "))
            continue
        planned.append(
            (row, Names.of(settings.recording), source, settings.model_dump(mode="json", warnings=False))
        )
    return planned, failed


def _is_done(root: Path, names: Names) -> bool:
    """The settings are the last file to arrive."""
    return (root / names.settings).exists() and (root / names.emg).exists()


def _in_order(rows: Sequence[Row]) -> list[Row]:
    numbers = {
        name: number for number, name in enumerate(dict.fromkeys(row.labels["subject"] for row in rows))
    }
    seen, turns = Counter[str](), {}
    for row in rows:
        seen[subject := row.labels["subject"]] += 1
        turns[row.name] = numbers[subject] // _SUBJECTS_AT_ONCE, seen[subject], numbers[subject]
    return sorted(rows, key=lambda row: turns[row.name])


def _failure(row: Row, error: str) -> str:
    return f"{row.place}: {row.name}: {error.removeprefix(f'{row.place}: ').strip()}"
