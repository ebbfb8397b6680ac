"""Limits on the size of a case, far above real use, and the room that this machine has for it."""

import math
import os
import resource
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from participants.common.errors import SettingError
from participants.common.settings.case import Case

MAX_END, MAX_STEPS, MIN_INTERVAL = 1e8, 1e9, 1e-5
"""The first and the last are in ms."""
MAX_MECHANICS_CELLS = 200_000
MECHANICS_CELL = 0.5e6
"""The bytes of memory that one takes, at least."""
_LARGEST, _SMALLEST = 1e9, 1e-12
_MAY_BE_EXTREME = (
    "membrane.constants",
    "seed",
    "tolerance",
    "petsc",
    "fallback",
    "mechanics.c1",
    "mechanics.c2",
    "cutoff",
    "firing.start",
)


def check_limits(case: Case) -> None:
    """Refuse what is over a limit that the settings alone decide."""
    settings = case.settings
    if case.end > MAX_END:
        raise SettingError(
            "time.end", f"{case.end:g} ms is over the limit of {MAX_END:g}.\nIt is in ms; shorten it."
        )
    check_magnitudes("", settings.model_dump(exclude_unset=True, warnings=False))
    windows = [scheme.window_size or math.inf for scheme in case.coupling.schemes] if case.coupling else []
    if (steps := case.end / min([settings.time.step, *windows])) > MAX_STEPS:
        raise SettingError(
            "time.step" if settings.time.step < MIN_INTERVAL else "time.end",
            f"the run would take {steps:.3g} steps; the limit is {MAX_STEPS:g}.\n"
            "Shorten it, or lengthen time.step and the coupling's windows.",
        )
    intervals = {
        f"output.{key}": getattr(settings.output, key)
        for key in ("interval", "field_interval", "progress_interval")
    }
    for key, interval in (
        intervals | {"numerics.rebuild_interval": settings.numerics.rebuild_interval}
    ).items():
        if 0 < interval < MIN_INTERVAL:
            raise SettingError(
                key, f"{interval:g} ms is under the limit of {MIN_INTERVAL:g}.\nIt is in ms; lengthen it."
            )
    if (cells := math.prod(settings.mechanics.cells)) > MAX_MECHANICS_CELLS:
        raise SettingError(
            "mechanics.cells",
            f"these are {cells:,} cells; the limit is {MAX_MECHANICS_CELLS:,}.\n"
            "Use fewer; they are quadratic.",
        )


def check_magnitudes(key: str, value: Any) -> None:
    """No quantity is this large or small in our units, and the numerics would overflow."""
    if isinstance(value, dict):
        for name, inner in value.items():
            check_magnitudes(f"{key}.{name}".lstrip("."), inner)
    elif isinstance(value, list):
        for inner in value:
            check_magnitudes(key, inner)
    elif isinstance(value, int | float) and not any(word in key for word in _MAY_BE_EXTREME):
        is_place = key.startswith(
            (
                "probes",
                "firing.times",
                "firing.drive",
                "mechanics.stretch",
                "numerics.ground",
                "units.centres",
                "electrodes.",
                "limb.muscles",
            )
        )
        if abs(value) > _LARGEST or (0 < abs(value) < _SMALLEST and not is_place):
            raise SettingError(
                key,
                f"its size is outside the limits of {_SMALLEST:g} and {_LARGEST:g}.\n"
                "Check its unit: cm, ms, mV, mS, uF or N.",
            )


def require_memory(size: float, key: str, what: str, remedy: str) -> None:
    """Refuse, by a setting's name, what needs more bytes than this machine or this job has."""
    present = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):
        present = min(present, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if (addresses := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
        present = min(present, addresses)
    if size > present:
        raise SettingError(
            key,
            f"{what} would need about {as_size(size)} of memory, and this machine has {as_size(present)}.\n"
            f"{remedy}",
        )


def require_mechanics_memory(cells: float) -> None:
    """For so many cells on each rank."""
    require_memory(MECHANICS_CELL * cells, "mechanics.cells", "the mechanics", "Use fewer.")


def require_disk(size: float, folder: Path, key: str, remedy: str) -> None:
    existing = next(path for path in [folder, *folder.absolute().parents] if path.exists())
    if size > (free := shutil.disk_usage(existing).free):
        raise SettingError(
            key,
            f"the results would take about {as_size(size)}, and {existing} has {as_size(free)} free.\n"
            f"{remedy}, or choose another --out.",
        )


def as_size(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{math.ceil(size / 1e6)} MB"
