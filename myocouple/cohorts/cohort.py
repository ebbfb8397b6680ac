"""Hands a cohort's rows to an executor, and gathers what comes of them."""

import json
import logging
import os
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adapter.errors import ConfigurationError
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


@dataclass(frozen=True)
class _Job:
    row: Row
    names: Names
    source: CaseSource
    settings: dict[str, Any]
    """As the data set stores them."""


def make_cohort(
    case: CaseSource, table: Path, out: Path, executor: Executor | None, at_once: int | None
) -> list[Path]:
    """Without an executor, so many rows run `at_once` in local processes. Returns the rows' EMG files."""
    rows, root = read_cohort(table), out.absolute()
    jobs, failures = _planned(case, rows)
    begin_data_set(root)
    waiting = [job for job in jobs if not _is_done(root, job.names)]
    for job in jobs:
        if _is_done(root, job.names) and json.loads((root / job.names.settings).read_text()) != job.settings:
            text = "was made with other settings, and stays. Delete it to have it anew"
            log.warning("%s: %s %s.", job.row.place, job.names.stem, text)
    log.info("%d of %d recordings are to be made in %s.", len(waiting), len(rows), out)
    with ThreadPoolExecutor(at_once or _cores()) as local:
        work = record_into if executor else in_own_process
        futures = {(executor or local).submit(work, job.source, root): job for job in _in_order(waiting)}
        try:
            failures += _gathered(futures, root)
        finally:
            for future in futures:
                future.cancel()
    done = [(job.row, job.names) for job in jobs if _is_done(root, job.names)]
    with locked(root):
        write_variables(root, done)
    if failures:
        first = f"{len(failures)} of {len(rows)} rows failed, and the others are in {out}."
        last = "Correct them and run it again, which makes only what is missing."
        raise SimulationError("\n".join([first, *failures, last]))
    return [root / names.emg for _, names in done]


def _planned(case: CaseSource, rows: list[Row]) -> tuple[list[_Job], list[str]]:
    """A job for each row whose settings are valid, and a message for each other one."""
    jobs, failures = [], []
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
        except (InputError, ConfigurationError) as error:
            failures.append(_failure(row, str(error)))
            log.warning("%s", failures[-1].replace("\n", " "))
        else:
            stored = settings.model_dump(mode="json", warnings=False)
            jobs.append(_Job(row, Names.of(settings.recording), source, stored))
    return jobs, failures


def _gathered(futures: Mapping[Future[Outcome], _Job], root: Path) -> list[str]:
    """Show the progress, and each warning once. Returns the failures."""
    said, failures, started = set[str](), [], time.monotonic()
    for count, future in enumerate(as_completed(futures), 1):
        job, lost = futures[future], future.exception()
        outcome = Outcome(error=f"its worker failed: {lost!r}") if lost else future.result()
        for line in outcome.warnings.splitlines():
            if (general := line.replace(job.names.stem, "")) not in said:
                said.add(general)
                log.warning("%s: %s", job.row.name, line.removeprefix(WARNING))
        if has_failed := bool(outcome.error) and not _is_done(root, job.names):
            failures.append(_failure(job.row, outcome.error))
        left = (time.monotonic() - started) * (len(futures) / count - 1)
        log.info(
            "%d of %d: %s; about %.0f s left.",
            count,
            len(futures),
            job.row.name + " failed" * has_failed,
            left,
        )
    return failures


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _is_done(root: Path, names: Names) -> bool:
    """The settings are the last file to arrive."""
    return (root / names.settings).exists() and (root / names.emg).exists()


def _in_order(jobs: Sequence[_Job]) -> list[_Job]:
    numbers = {name: number for number, name in enumerate(dict.fromkeys(job.names.subject for job in jobs))}
    seen, turns = Counter[str](), {}
    for job in jobs:
        seen[subject := job.names.subject] += 1
        turns[job.names] = numbers[subject] // _SUBJECTS_AT_ONCE, seen[subject], numbers[subject]
    return sorted(jobs, key=lambda job: turns[job.names])


def _failure(row: Row, error: str) -> str:
    return f"{row.place}: {row.name}: {error.removeprefix(f'{row.place}: ').strip()}"
