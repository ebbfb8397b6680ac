"""Lines from one end of a meshed muscle to the other, through its cross-sections."""

import numpy as np
from scipy.interpolate import make_lsq_spline

from adapter.arrays import Floats
from adapter.text import format_point
from participants.common.anatomy.fibres.field import FibreDirections
from participants.common.anatomy.layered.imported.cross_sections import CrossSection, NotADiscError
from participants.common.anatomy.layered.imported.grid_corners import carried_marks, choices_of_marks
from participants.common.anatomy.layered.imported.layers import TissueLayer
from participants.common.anatomy.line_mesh import grid_quality
from participants.common.anatomy.simplex_meshes import SurfaceMesh, TetrahedralMesh
from participants.common.errors import ShapeError

_SECTIONS, _ACROSS, _ALONG, _MOST_ARCS = 49, 33, 129, 16
_FAIR = 0.06


def trace_lines(
    muscle: TetrahedralMesh,
    ends: tuple[SurfaceMesh, SurfaceMesh],
    fibres: FibreDirections | None,
    fat: TissueLayer | None,
) -> tuple[Floats, list[str]]:
    """(v, u, w, 3) points, evenly spaced along each line, and the sides that the fat is to cover."""
    sections, cell_length = _sections(muscle, ends, fibres)
    tries = []
    for marks, sides in choices_of_marks(sections[_SECTIONS // 2], fat)[:3]:
        grid = _grid(sections, marks, fibres)
        # A ragged end, cut along the facets of a rounded tip, gives way to a smooth section near it.
        for cut in range(3):
            lines = _smoothed(grid[:, :, cut : _SECTIONS - cut], cell_length)
            if (quality := _quality(lines)) > _FAIR:
                return lines, sides
            tries.append((quality, lines, sides))
    return max(tries, key=lambda found: found[0])[1:]


def _grid(sections: list[CrossSection], first: Floats, fibres: FibreDirections | None) -> Floats:
    middle = _SECTIONS // 2
    marks = {middle: first}
    for index in [*range(middle + 1, _SECTIONS), *range(middle - 1, -1, -1)]:
        last = index - 1 if index > middle else index + 1
        marks[index] = carried_marks(marks[last], sections[last], sections[index], fibres)
    return np.stack([section.grid(marks[index], _ACROSS) for index, section in enumerate(sections)], axis=2)


def _quality(lines: Floats) -> float:
    coarse = lines[::4, ::4]
    at_ends = 0.99 * coarse[:, :, [0, -1]] + 0.01 * coarse[:, :, [1, -2]]
    return grid_quality(np.insert(coarse, [1, _ALONG - 1], at_ends, axis=2))


def _sections(
    muscle: TetrahedralMesh, ends: tuple[SurfaceMesh, SurfaceMesh], fibres: FibreDirections | None
) -> tuple[list[CrossSection], float]:
    """Level sets of a harmonic function, evenly spaced, and a surface cell's share of the muscle's length."""
    start, end = (np.unique(surface.triangles) for surface in ends)
    values = muscle.harmonic(start, end, fibres(muscle.centres) if fibres else None)
    present = np.unique(np.clip(values[muscle.cells], 0, 1))
    levels = np.linspace(0, 1, _SECTIONS)
    for last in (False, False, True):
        cuts = (muscle.cut(values, _between(present, level)).largest_piece() for level in levels[1:-1])
        surfaces = [ends[0], *cuts, ends[1]]
        centres = np.array([s.centre for s in surfaces])
        arcs = np.append(0, np.linalg.norm(np.diff(centres, axis=0), axis=1).cumsum())
        if not last:
            levels = np.interp(np.linspace(0, arcs[-1], _SECTIONS), arcs, levels)
    sections = []
    for index, (surface, forward) in enumerate(zip(surfaces, np.gradient(centres, axis=0), strict=True)):
        try:
            sections.append(CrossSection(surface, forward))
        except NotADiscError:
            is_end = index in (0, _SECTIONS - 1)
            raise ShapeError(
                "muscle.ends" if is_end else "muscle.geometry",
                f"the muscle's {'end' if is_end else 'cross-section'} near {format_point(centres[index])} cm "
                "has a hole or a pinched rim.\nGive a solid muscle, and name a plain patch at each end in "
                "muscle.ends. An inner tendon must be part of muscle.region.",
            ) from None
    spans = np.ptp(np.interp(values, levels, arcs / arcs[-1])[muscle.surface.triangles], axis=1)
    return sections, float(np.median(spans[spans > 0]))


def _between(present: Floats, level: float) -> float:
    """A value near the level that no node has."""
    index = int(np.clip(np.searchsorted(present, level), 1, len(present) - 1))
    first = max(index - 3, 0)
    if min(present[index] - level, level - present[index - 1]) > 1e-6:
        return level
    nearby = np.clip(present[first : index + 3], level - 1e-5, level + 1e-5)
    gap = np.diff(nearby).argmax()
    widest = float(nearby[gap : gap + 2].mean())
    return widest if np.diff(nearby)[gap] > 1e-7 else level + 1e-5


def _smoothed(grid: Floats, cell_length: float) -> Floats:
    """Cubic arcs, each over a few of the file's cells, take out the kinks between its facets."""
    along = np.append(0, np.linalg.norm(np.diff(grid, axis=2), axis=-1).mean(axis=(0, 1)).cumsum())
    along /= along[-1]
    arcs = int(np.clip(0.5 / cell_length, 2, _MOST_ARCS))
    inner = np.quantile(along, np.linspace(0, 1, arcs + 1))
    weights = np.ones(len(along))
    weights[[0, -1]] = 1e4
    spline = make_lsq_spline(along, np.moveaxis(grid, 2, 0), np.r_[[0] * 3, inner, [1] * 3], w=weights)
    lines = np.moveaxis(spline(np.linspace(0, 1, 4 * _ALONG)), 0, 2).reshape(_ACROSS**2, -1, 3)
    lengths = np.pad(np.linalg.norm(np.diff(lines, axis=1), axis=-1).cumsum(axis=1), ((0, 0), (1, 0)))
    even = [
        [np.interp(np.linspace(0, own[-1], _ALONG), own, x) for x in line.T]
        for line, own in zip(lines, lengths, strict=True)
    ]
    return np.array(even).mT.reshape(_ACROSS, _ACROSS, _ALONG, 3)
