"""The muscle's shape, sampled as a grid of lines at any resolution."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from adapter.arrays import Floats
from adapter.text import format_point
from participants.common.anatomy.files.fibre_file import read_fibre_file
from participants.common.anatomy.line_mesh import LineMesh, Region, grid_quads, right_handed
from participants.common.errors import SettingError, ShapeError
from participants.common.settings.sections.tissue import FatSettings, MuscleSettings, Shape

if TYPE_CHECKING:
    from participants.common.anatomy.layered.imported.muscle import ImportedMuscle

_LENGTHS, _WIDTHS = (0.3, 70.0), (0.03, 14.0)
"""In cm, from a mouse's muscles to the longest and the thickest of a human."""

Sampler = Callable[[Floats, Floats, Floats], Floats]
"""Maps fractions u and v across the muscle and w along it to the points (len(v), len(u), len(w), 3)."""


class MuscleShape:
    """The muscle as the image of the unit cube."""

    def __init__(self, settings: MuscleSettings, fat: FatSettings) -> None:
        self.settings, geometry = settings, settings.geometry
        self.imported: ImportedMuscle | None = None
        self.sides: Sequence[str] = ["y+", "x+"]
        """Those that the fat covers unless the settings name others."""
        if isinstance(geometry, Shape):
            self.sample = _built_in(geometry)
            self.sides = ["y+"] if geometry.shape == "box" else self.sides
        elif settings.has_mesh_file:
            from participants.common.anatomy.layered.imported import muscle

            self.imported = muscle.ImportedMuscle(geometry, settings, fat)
            self.sample, self.sides = partial(resample, self.imported.grid), self.imported.sides
        else:
            self.sample = partial(resample, read_fibre_file(geometry) * settings.cm_per_unit)
        across = np.linspace(0, 1, 9)
        lines = self.sample(across, across, np.linspace(0, 1, 101))
        self.length = float(np.linalg.norm(np.diff(lines[4, 4], axis=0), axis=1).sum())
        self.width = float(np.sqrt(np.linalg.norm(_vector_area(lines[:, :, 50]))))
        """The root of the cross-section at mid-length."""
        if self.odd_size and isinstance(geometry, Path) and "length_unit" not in settings.model_fields_set:
            unit = "m" if self.length < _LENGTHS[0] or self.width < _WIDTHS[0] else "mm"
            raise SettingError(
                "muscle.geometry",
                f"read in cm, {self.odd_size}.\n"
                f'Set muscle.length_unit, probably to "{unit}"; or to "cm" if that is its size.',
            )

    @property
    def odd_size(self) -> str | None:
        """What is implausible about its size, if anything."""
        if _LENGTHS[0] <= self.length <= _LENGTHS[1] and _WIDTHS[0] <= self.width <= _WIDTHS[1]:
            return None
        return (
            f"the muscle is {self.length:.3g} cm long and {self.width:.3g} cm thick, which is not plausible"
        )

    @property
    def cells(self) -> tuple[int, int, int]:
        """The electrophysiology's cells across, across and along."""
        nx, ny = self.settings.cells_across
        return nx, ny, max(2, round(self.length / self.settings.cell_length))

    def line_mesh(self, cells: Sequence[int], cell_type: str) -> LineMesh:
        """The mesh with the given cells across, across and along. Line `j * (nx + 1) + i` is at (i, j)."""
        nx, ny, nz = cells
        lines = self.sample(*(np.linspace(0, 1, n + 1) for n in cells)).reshape(-1, nz + 1, 3)
        quads = right_handed(lines, grid_quads(np.arange(len(lines)).reshape(ny + 1, nx + 1)))
        line_mesh = LineMesh(lines, quads, np.full(len(quads), Region.MUSCLE), cell_type)
        if (where := folded_at(line_mesh)) is not None:
            raise ShapeError(
                "muscle.geometry",
                f"the fibres cross or coincide near {where} cm, so a cell has no volume.\n"
                "Mend the geometry there, or try other muscle.cells_across"
                + (" or muscle.ends." if self.imported else "."),
            )
        return line_mesh


def fat_from_file(path: Path, cm_per_unit: float, nodes: tuple[int, int, int]) -> Floats:
    """(through, around, along, 3) a fat file, resampled. It is linear across, which keeps the corners."""
    from scipy.interpolate import make_interp_spline

    points = read_fibre_file(path) * cm_per_unit
    # A subsampled file ends with a shorter step.
    along = np.append(0, np.linalg.norm(np.diff(points[0], axis=1), axis=-1).mean(axis=0).cumsum())
    points = make_interp_spline(along / along[-1], points, min(3, len(along) - 1), axis=2)(
        np.linspace(0, 1, nodes[2])
    )
    through, around, along = (np.linspace(0, 1, count) for count in nodes)
    return resample(points, around, through, along, degree=1)


def folded_at(line_mesh: LineMesh) -> str | None:
    """The position of a cell that is inside out, if there is one."""
    volumes = line_mesh.corner_volumes
    if volumes.min() > 0:
        return None
    column, corner, layer = np.unravel_index(np.argmin(volumes), volumes.shape)
    return format_point(line_mesh.lines[line_mesh.quads[column, corner], layer])


def _vector_area(grid: Floats) -> Floats:
    return np.cross(grid[1:, 1:] - grid[:-1, :-1], grid[1:, :-1] - grid[:-1, 1:]).sum(axis=(0, 1)) / 2


def _built_in(shape: Shape) -> Sampler:
    def box(u: Floats, v: Floats, w: Floats) -> Floats:
        y, x, z = np.meshgrid(v, u, w, indexing="ij")
        return np.stack([x, y, z], axis=-1) * shape.extent

    def spindle(u: Floats, v: Floats, w: Floats) -> Floats:
        b, a, z = np.meshgrid(2 * v - 1, 2 * u - 1, w, indexing="ij")
        p, q = a * np.sqrt(1 - b**2 / 2), b * np.sqrt(1 - a**2 / 2)  # the square, mapped onto the disc
        radius = (shape.taper + (1 - shape.taper) * np.sin(np.pi * z) ** 2) / 2
        # A turn by 45 degrees puts the sides x+ and y+ on top.
        return np.stack([radius * (p - q) / np.sqrt(2), radius * (p + q) / np.sqrt(2), z], -1) * shape.extent

    return box if shape.shape == "box" else spindle


def resample(grid: Floats, u: Floats, v: Floats, w: Floats, degree: int = 3) -> Floats:
    """Evenly spaced values (v, u, w, ...) at other fractions of the three axes, by splines."""
    from scipy.interpolate import make_interp_spline

    for axis, fractions in ((2, w), (1, u), (0, v)):
        count = grid.shape[axis]
        grid = make_interp_spline(np.linspace(0, 1, count), grid, k=min(degree, count - 1), axis=axis)(
            fractions
        )
    return np.ascontiguousarray(grid)
