"""Level sets on grids of voxels, and the tissues that a source hands to the mesher."""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from scipy import ndimage

from adapter.arrays import Floats
from participants.common.anatomy.tetrahedral.mesher import LevelSet, Solid, level_of
from participants.common.anatomy.tetrahedral.sources.pennate_belly import PennateBelly
from participants.common.anatomy.ties import principal_axes, steps_over

_MOST_VOXELS, _BLOCK = 2_000_000, 4
_ACROSS, _FINEST = 50, (0.02, 0.06)
"""So many voxels across a box are enough, if their size in cm is within these bounds."""


@dataclass(frozen=True, eq=False)
class Solids:
    """Solids with the names of their tissues, of which each may have several. A later one replaces an earlier
    one where they overlap.

    The (2, 3) `box` holds them all, along the rows of `axes`. The last of these runs along the limb.
    """

    parts: list[tuple[str, Solid]]
    box: Floats
    axes: Floats
    notes: list[str] = field(default_factory=list)
    """What was repaired."""
    volumes: dict[str, float] = field(default_factory=dict)
    """Of the tissues as their files have them, in cm3."""
    space: str | None = None
    """"LPS" or "RAS", if a file says."""
    is_grown: bool = False
    """Whether the fat is grown, so that it also lies where the rest of the body would be."""
    bellies: dict[str, PennateBelly] = field(default_factory=dict)
    """The built-in muscles that know their own fibres."""


@dataclass(frozen=True, eq=False)
class Voxels:
    """A grid of points: `origin` plus their indices times the rows of `steps`."""

    origin: Floats
    steps: Floats
    shape: tuple[int, ...]

    @classmethod
    def around(cls, box: Floats, axes: Floats, most: int = _MOST_VOXELS) -> "Voxels":
        """A grid that holds a box, with a margin of some voxels."""
        finest = float(np.clip((box[1] - box[0]).min() / _ACROSS, *_FINEST))
        spacing = max(finest, float((box[1] - box[0] + 0.3).prod() / most) ** (1 / 3))
        counts = steps_over(box[1] - box[0], spacing) + 9
        return cls((box[0] - 4.37 * spacing) @ axes, spacing * axes, tuple(counts))

    @property
    def spacing(self) -> Floats:
        return np.linalg.norm(self.steps, axis=1)

    def places(self, points: Floats) -> Floats:
        return (points - self.origin) @ np.linalg.inv(self.steps)

    def points(self, chosen: np.ndarray) -> Floats:
        return self.origin + np.argwhere(chosen) @ self.steps

    def inside(self, solid: Solid) -> np.ndarray:
        """Marks the voxels in a solid. Blocks of them that are far from its surface are decided at once."""
        blocks = Voxels(
            self.origin + (_BLOCK - 1) / 2 * self.steps.sum(axis=0),
            _BLOCK * self.steps,
            tuple(-(-n // _BLOCK) for n in self.shape),
        )
        levels = level_of(solid, blocks.points(np.ones(blocks.shape, bool))).reshape(blocks.shape)
        of_voxel = np.ix_(*(np.arange(count) // _BLOCK for count in self.shape))
        inside, is_near = (levels < 0)[of_voxel], (np.abs(levels) < np.linalg.norm(blocks.spacing))[of_voxel]
        inside[is_near] = level_of(solid, self.points(is_near)) < 0
        return inside

    def signed_distance(self, inside: np.ndarray) -> np.ndarray:
        """To the faces between the voxels that are inside and the others."""
        outward, inward = (ndimage.distance_transform_edt(mask, self.spacing) for mask in (~inside, inside))
        half = self.spacing.min() / 2
        return np.where(inside, half - inward, outward - half).astype(np.float32)

    def level_set(self, values: np.ndarray) -> LevelSet:
        """Linear between the voxels. Beyond them it rises with the distance."""

        def at(points: Floats) -> Floats:
            places = self.places(points)
            within = places.clip(0, np.subtract(self.shape, 1))
            beyond = np.linalg.norm((places - within) * self.spacing, axis=1)
            return ndimage.map_coordinates(values, within.T, np.float64, order=1, mode="nearest") + beyond

        return at


def principal_box(points: Floats) -> tuple[Floats, Floats]:
    """The box around some points, and its right-handed axes by rising length."""
    axes = principal_axes(points)
    return box_along(points, axes), axes


def box_along(points: Floats, axes: Floats) -> Floats:
    local = points @ axes.T
    return np.array([local.min(axis=0), local.max(axis=0)])


def enclosed_in_slices(mask: np.ndarray) -> np.ndarray:
    """With what it surrounds in any slice, since a tube is open at the ends of an image."""
    filled = mask.copy()
    for axis in range(3):
        in_plane = ndimage.generate_binary_structure(3, 1)
        np.moveaxis(in_plane, axis, 0)[[0, 2]] = False
        labels, _ = ndimage.label(np.pad(~mask, 1, constant_values=True), in_plane)
        filled |= ~np.isin(labels, np.moveaxis(labels, axis, 0)[:, 0, 0])[1:-1, 1:-1, 1:-1]
    return filled


def offset(surface: LevelSet, distance: float) -> LevelSet:
    return lambda points: surface(points) - distance


def envelope(solids: Solids, bridge: float, reach: float) -> LevelSet:
    """A surface around all tissues that spans the gaps between them, up to twice `bridge` wide.

    Up to `reach` outside it, the level set is the distance from it.
    """

    def union(points: Floats) -> Floats:
        return reduce(np.minimum, (level_of(solid, points) for _, solid in solids.parts))

    margin = bridge + reach
    voxels = Voxels.around(solids.box + np.array([[-margin], [margin]]), solids.axes, _MOST_VOXELS // 2)
    occupied = reduce(np.logical_or, (voxels.inside(solid) for _, solid in solids.parts))
    if not occupied.any():
        return union
    # A closing: all that a ball of this radius cannot reach from outside.
    half = voxels.spacing.min() / 2
    outward = ndimage.distance_transform_edt(~occupied, voxels.spacing) - half
    closed = voxels.signed_distance(ndimage.binary_fill_holes(outward < margin)) + margin
    bridging = voxels.level_set(ndimage.gaussian_filter(closed, 1.5) + 2 * half)
    return lambda points: np.minimum(union(points), bridging(points))
