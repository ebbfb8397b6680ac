"""What `check` shows of an anatomy: its measures, and the pictures of a limb."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from participants.common.errors import InputError
from participants.common.run import own_files
from participants.common.settings.case import Case

if TYPE_CHECKING:
    from participants.common.anatomy.line_mesh import LineMesh
    from participants.common.anatomy.model import Anatomy, Architecture
    from participants.electrophysiology.motor_units.pool import Pool

log = logging.getLogger(__name__)


def show_anatomy(
    case: Case, anatomy: "Anatomy", pools: list[tuple["LineMesh", "Pool"]], out: Path | None
) -> None:
    """Each pool comes with the lines that it lies on."""
    from participants.common.anatomy.electrodes.needles import place_needles

    contacts = place_needles(anatomy, case.settings.needles)
    table = _measures(anatomy.architecture, case.settings.mechanics.max_stress)
    print(description := "\n".join([*anatomy.describe(), *table, *(own.describe() for own in contacts)]))
    if not (outlines := anatomy.outlines()):
        refuse_folder(out)
        return
    from myocouple.report.limb import PAGE, SECTIONS, write_limb_pictures
    from participants.electrophysiology.motor_units.preview import units_preview

    units = [units_preview(lines, pool) for lines, pool in pools]
    preview = anatomy.preview() | {key: np.concatenate([own[key] for own in units]) for key in units[0]}
    on_skin, folder = anatomy.electrodes(case.settings.electrodes).positions, out or case.folder / "check"
    electrodes = np.vstack([on_skin, *(own.centre for own in contacts)])
    try:
        if foreign := own_files.foreign_files(folder, [PAGE, SECTIONS]):
            raise FileExistsError(0, f"{foreign[0].name} is in the way, and not ours")
        folder.mkdir(parents=True, exist_ok=True)
        own_files.record(folder, [PAGE, SECTIONS])
        write_limb_pictures(folder, case.folder.name, preview, outlines, electrodes, description)
    except OSError as error:  # the case is sound all the same
        log.warning("%s: the pictures cannot be written (%s). Choose another --out.", folder, error.strerror)
    else:
        print(f"Look at the limb in {folder / PAGE}, or at its sections in {folder / SECTIONS}")


def refuse_folder(out: Path | None) -> None:
    if out:
        raise InputError("--out: only a [limb] has pictures to write.\nLeave it out.")


def _measures(muscles: list["Architecture"], stress: float) -> list[str]:
    rows = [
        ["muscle", "volume, cm3", "fibres, cm", "nine in ten", "pennation, deg", "PCSA, cm2", "max. force, N"]
    ]
    for muscle in muscles:
        low, median, high = np.quantile(muscle.fibre_lengths, [0.05, 0.5, 0.95])
        lengths = f"{median:.1f}", f"{low:.1f} to {high:.1f}"
        rows.append(
            [
                muscle.name,
                f"{muscle.volume:.1f}",
                *lengths,
                f"{muscle.pennation:.0f}",
                f"{muscle.pcsa:.2f}",
                f"{stress * muscle.pcsa:.1f}",
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]) for name, *cells in rows]
