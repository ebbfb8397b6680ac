"""The muscle with the fat and skin grown on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from participants.common.errors import SettingError
from participants.common.geometry.body import Body, Floats, Indices, Region, grid_quads, right_handed
from participants.common.geometry.muscle import MuscleShape, folded_at
from participants.common.settings.tissue import FatSettings, MuscleSettings, Shape

_CLOCKWISE = ("y+", "x+", "y-", "x-")


@dataclass(frozen=True, eq=False)
class Anatomy:
    """The electrophysiology's meshes. The muscle's lines and nodes come first in `whole`."""

    shape: MuscleShape
    muscle: Body
    whole: Body
    """Muscle, fat and skin as one mesh."""
    interface: Indices
    """The muscle's lines under the fat, in their order around it. A closed ring repeats its first."""
    skin: Indices
    """The lines of `whole` that carry the electrodes, in the same order."""

    @cached_property
    def cover(self) -> tuple[Body, Indices]:
        """The fat and skin alone, and the numbers of their lines in `whole`."""
        return self.whole.part(self.whole.regions != Region.MUSCLE)


def build_anatomy(muscle: MuscleSettings, fat: FatSettings) -> Anatomy:
    shape = MuscleShape(muscle)
    body = shape.body(shape.cells, muscle.cell_type)
    is_box = isinstance(muscle.geometry, Shape) and muscle.geometry.shape == "box"
    interface = _covered_lines(muscle.cells_across, fat.sides or (["y+"] if is_box else ["y+", "x+"]))
    if fat.thickness == 0:
        return Anatomy(shape, body, body, interface, interface)

    depths = np.linspace(0, fat.thickness, fat.cells + 1)[1:]
    regions = [Region.FAT] * fat.cells
    if fat.skin_thickness > 0:
        depths = np.append(depths, fat.thickness + np.linspace(0, fat.skin_thickness, fat.skin_cells + 1)[1:])
        regions += [Region.SKIN] * fat.skin_cells
    distinct, place = np.unique(interface, return_inverse=True)
    grown = body.lines[distinct] + depths[:, None, None, None] * _outward(body, interface)[distinct]
    lines = np.concatenate([body.lines, *grown])
    numbers = np.vstack(
        [interface, len(body.lines) + len(distinct) * np.arange(len(depths))[:, None] + place]
    )
    whole = Body(
        lines,
        np.concatenate([body.quads, right_handed(lines, grid_quads(numbers))]),
        np.concatenate([body.regions, np.repeat(regions, len(interface) - 1)]),
        body.cell_type,
    )
    if (where := folded_at(whole)) is not None:
        raise SettingError(
            "fat.thickness",
            f"the layer folds over itself in a hollow of the muscle near {where} cm.\n"
            "Make it thinner, or cover other fat.sides.",
        )
    return Anatomy(shape, body, whole, interface, numbers[-1])


def _covered_lines(cells_across: list[int], sides: Sequence[str]) -> Indices:
    nx, ny = cells_across
    grid = np.arange((nx + 1) * (ny + 1)).reshape(ny + 1, nx + 1)
    edges = {"y+": grid[-1], "x+": grid[::-1, -1], "y-": grid[0, ::-1], "x-": grid[:, 0]}
    for start in range(4):
        path = (_CLOCKWISE * 2)[start : start + len(sides)]
        if set(path) == set(sides):
            return np.concatenate([edges[path[0]], *(edges[side][1:] for side in path[1:])])
    raise SettingError(
        "fat.sides", f"the sides must adjoin, each named once.\nTheir order is {', '.join(_CLOCKWISE)}."
    )


def _outward(body: Body, path: Indices) -> Floats:
    """(lines, layers, 3) on the path: the offset that moves the faces beside a node outward by 1 cm."""
    faces = np.cross(np.diff(body.lines[path], axis=0), body.tangents[path[:-1]] + body.tangents[path[1:]])
    faces /= np.linalg.norm(faces, axis=-1, keepdims=True)
    faces *= np.sign(np.sum(faces * (body.lines[path[1:]] - body.lines.mean(axis=0))))
    total, count = np.zeros_like(body.lines), np.zeros(len(body.lines))
    for lines in (path[:-1], path[1:]):
        total[lines] += faces
        count[lines] += 1
    # The mean of two unit normals, over its squared length, is the mitre of the corner between them.
    return total * count[:, None, None] / np.maximum((total**2).sum(axis=-1, keepdims=True), 1.0)
