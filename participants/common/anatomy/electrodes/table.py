"""A table of electrode positions, and the checks that keep them from being moved to the skin unnoticed."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from adapter.arrays import Floats
from adapter.text import format_point
from participants.common.errors import SettingError
from participants.common.settings.sections.output import CLOSEST, ElectrodeSettings
from participants.common.settings.tables import CM_PER_UNIT, XYZ, Table, read_table

if TYPE_CHECKING:
    from participants.common.anatomy.electrodes.skin import Skin

log = logging.getLogger(__name__)

MAX_ELECTRODES = 10_000
_NEAR, _FARTHEST = 0.1, 1.0
"""In cm from the skin: beyond the first a position gets a warning, and beyond the second an error."""
_UNDER = 0.3
"""In cm. From this depth on, a position is an error if it is within the muscle, and not just on it."""


def grid_names(settings: ElectrodeSettings) -> list[str]:
    """Row after row."""
    if settings.rows * settings.columns > MAX_ELECTRODES:
        raise SettingError("electrodes.rows", f"the grid has over {MAX_ELECTRODES:,} electrodes.\nUse fewer.")
    return [f"r{r}c{c}" for r in range(settings.rows) for c in range(settings.columns)]


def named_electrodes(settings: ElectrodeSettings) -> tuple[list[str], Table]:
    assert settings.positions is not None
    table = read_table(settings.positions, XYZ, "x,y,z")
    if not 0 < len(table.rows) <= MAX_ELECTRODES:
        raise SettingError(
            "electrodes.positions",
            f"{table.path} lists {len(table.rows):,} electrodes.\nList between 1 and {MAX_ELECTRODES:,}.",
        )
    names = table.text("name") if "name" in table.header else [f"e{i}" for i in range(len(table.rows))]
    taken = {"", "time_ms"}
    for row, name in enumerate(names):
        if name in taken:
            raise table.error(row, f'the name "{name}" is empty or taken.\nGive each electrode its own.')
        taken.add(name)
    return names, table


def read_electrodes(settings: ElectrodeSettings, skin: "Skin") -> tuple[list[str], Floats]:
    """The names and the (electrodes, 3) positions in cm."""
    (names, table), on_skin = named_electrodes(settings), skin.nearest
    points, has_unit = table.points(settings.length_unit)
    found = on_skin(points)
    distances = np.linalg.norm(points - found, axis=1)
    row = int(distances.argmax())
    cause = f"this electrode is {distances[row]:.3g} cm from the skin at {format_point(found[row])}"
    depths = distances * np.sign(np.vecdot(found - points, skin.normals(found)))
    of_needles = " Only [[needles]] record under the skin." * bool(depths.max() > _NEAR)
    if distances[row] > _NEAR and not has_unit and (unit := _better_unit(points, distances[row], on_skin)):
        raise table.error(
            row,
            f"{cause}, if the table is in cm. In {unit}, all of it fits the skin.\n"
            f'Set electrodes.length_unit = "{unit}"; or "cm" if these are the positions meant.{of_needles}',
        )
    raised = points + (found - points) * _NEAR / distances.clip(_NEAR)[:, None]
    for deep in np.flatnonzero((depths > _FARTHEST) | ((depths > _UNDER) & skin.target.fibres.holds(raised))):
        raise table.error(
            int(deep),
            f"this electrode is {depths[deep]:.3g} cm under the skin at {format_point(found[deep])}.\n"
            "Move it to the skin. Or to record inside a muscle, give it as the tip of one of [[needles]].",
        )
    if distances[row] > _FARTHEST:
        raise table.error(
            row,
            f"{cause}.\nGive positions in the coordinates of the muscle, and set electrodes.length_unit.",
        )
    if distances[row] > _NEAR:
        moved = np.count_nonzero(distances > _NEAR)
        log.warning(
            "%s:%d: %s. It is put there; %d move by over 1 mm. Check them and electrodes.length_unit.%s",
            *(table.path, table.lines[row], cause, moved),
            of_needles,
        )
    _warn_of_crowding(table, found)
    return names, points


def _better_unit(points: Floats, distance: float, on_skin: Callable[[Floats], Floats]) -> str | None:
    sample = points[:: -(-len(points) // 50)]
    misfits = {
        unit: np.linalg.norm(sample * size - on_skin(sample * size), axis=1).max()
        for unit, size in CM_PER_UNIT.items()
        if size != 1
    }
    # Read in too small a unit, any table shrinks to a point, which may happen to lie on the skin.
    fitting = [
        u
        for u in misfits
        if misfits[u] < min(distance / 2, _FARTHEST) and np.abs(points).max() * CM_PER_UNIT[u] > _NEAR
    ]
    return min(fitting, key=lambda unit: misfits[unit], default=None)


def _warn_of_crowding(table: Table, points: Floats) -> None:
    from scipy.spatial import KDTree

    gaps, nearest = KDTree(points).query(points, 2)
    if gaps[row := int(gaps[:, 1].argmin()), 1] < CLOSEST:
        log.warning(
            "%s:%d: on the skin, this electrode is only %.2g mm from that of line %d. "
            "Check them and electrodes.length_unit.",
            *(
                table.path,
                table.lines[nearest[row].max()],
                10 * gaps[row, 1],
                table.lines[nearest[row].min()],
            ),
        )
