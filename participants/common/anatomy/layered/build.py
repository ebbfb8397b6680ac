"""Builds a layered anatomy: samples the muscle, and grows the fat and the skin on it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from adapter.arrays import Floats, Indices
from adapter.text import format_point
from participants.common.anatomy.layered.anatomy import LayeredAnatomy
from participants.common.anatomy.layered.muscle_shape import MuscleShape, fat_from_file, folded_at
from participants.common.anatomy.line_mesh import LineMesh, Region, grid_quads, right_handed
from participants.common.errors import SettingError
from participants.common.settings.sections.tissue import FatSettings, MuscleSettings

MAX_NODES = 20_000_000
_SMOOTHINGS = (0, 0.03, 0.06, 0.12)
_CLOCKWISE = ("y+", "x+", "y-", "x-")


def build_anatomy(
    muscle: MuscleSettings,
    fat: FatSettings,
    cells: Sequence[int] | None = None,
    check_size: Callable[[int], object] | None = None,
) -> LayeredAnatomy:
    """With `cells` across, across and along, the mesh has that many hexahedra in place of the muscle's own,
    and fat and skin together are one cell thick. `check_size` learns the number of nodes in advance."""
    shape = MuscleShape(muscle, fat)
    nx, ny, nz = cells or shape.cells
    around = (len(fat.sides or shape.sides) * (nx + ny) // 2 + 1) * (fat.thickness > 0)
    nodes = ((nx + 1) * (ny + 1) + around * (1 if cells else fat.cells + fat.has_skin * fat.skin_cells)) * (
        nz + 1
    )
    if nodes > MAX_NODES:
        raise SettingError(
            "muscle.cell_length",
            f"a muscle {shape.length:.4g} cm long would have {nodes:,} nodes with its fat; the limit is "
            f"{MAX_NODES:,}.\n"
            "Use larger cells, or set muscle.length_unit if the geometry is not in cm.",
        )
    if check_size:
        check_size(nodes)
    line_mesh = shape.line_mesh(cells or shape.cells, "hexahedron" if cells else muscle.cell_type)
    interface = _covered_lines((cells or shape.cells)[:2], fat.sides or shape.sides)
    if fat.thickness == 0:
        return LayeredAnatomy(
            shape, fat, line_mesh, line_mesh, interface, interface, interface, np.arange(len(line_mesh.lines))
        )
    fat_depth, skin_depth = _thicknesses(shape, line_mesh, interface, fat)
    # In a hollow the normals cross. Smoother ones are tried until the layer no longer folds.
    for smoothing in (0,) if fat.geometry else _SMOOTHINGS:
        outward = _outward(line_mesh, interface, smoothing)
        regions = [Region.FAT] * (1 if cells else fat.cells)
        if fat.geometry:
            grid = fat_from_file(
                fat.geometry, muscle.cm_per_unit, (fat.cells + 1, len(interface), line_mesh.layers)
            )
            _require_contact(grid[0], line_mesh.lines[interface])
            lines = np.concatenate([line_mesh.lines, *grid])
            numbers = len(line_mesh.lines) + np.arange(len(grid) * len(interface)).reshape(len(grid), -1)
            outward = _outward(replace(line_mesh, lines=lines), numbers[0])
        else:
            depth = fat_depth + bool(cells) * skin_depth
            lines, numbers = _grown(
                line_mesh.lines, interface[None], depth[..., None] * outward, len(regions)
            )
        if fat.has_skin and not cells:
            lines, numbers = _grown(lines, numbers, skin_depth[..., None] * outward, fat.skin_cells)
            regions += [Region.SKIN] * fat.skin_cells
        whole = LineMesh(
            lines,
            np.concatenate([line_mesh.quads, right_handed(lines, grid_quads(numbers))]),
            np.concatenate([line_mesh.regions, np.repeat(regions, len(interface) - 1)]),
            line_mesh.cell_type,
        )
        if folded_at(whole) is None:
            break
    if (where := folded_at(whole)) is not None:
        if fat.geometry:
            raise SettingError("fat.geometry", f"a cell is inside out near {where} cm.\nMend the file there.")
        raise SettingError(
            "fat.thickness" if fat.region is None else "fat.region",
            f"the layer folds over itself in a hollow of the muscle near {where} cm.\n"
            "Make it thinner, or cover other fat.sides.",
        )
    roots = np.arange(len(lines))
    roots[numbers] = interface
    return LayeredAnatomy(shape, fat, line_mesh, whole, interface, numbers[-1], numbers[0], roots)


def _thicknesses(
    shape: MuscleShape, line_mesh: LineMesh, path: Indices, fat: FatSettings
) -> tuple[Floats, Floats]:
    """(around, layers) of the fat and of the skin: as set, or as measured in the user's mesh."""
    depths = [np.full((len(path), line_mesh.layers), value) for value in (fat.thickness, fat.skin_thickness)]
    for index, layer in enumerate((shape.imported.fat, shape.imported.skin) if shape.imported else ()):
        if layer:
            from scipy.ndimage import gaussian_filter1d

            outward = _outward(line_mesh, path)
            depth = layer.depth(line_mesh.lines[path] + index * depths[0][..., None] * outward, outward)
            depths[index] = gaussian_filter1d(depth, line_mesh.layers / 50, axis=1, mode="nearest")
    return depths[0], depths[1]


def _grown(lines: Floats, numbers: Indices, offsets: Floats, cells: int) -> tuple[Floats, Indices]:
    """All lines, and the (rows, around) numbers of the fat's, after adding a layer on its last row."""
    _, first, place = np.unique(numbers[-1], return_index=True, return_inverse=True)
    grown = lines[numbers[-1, first]] + np.linspace(0, offsets[first], cells + 1)[1:]
    added = len(lines) + len(first) * np.arange(cells)[:, None] + place
    return np.concatenate([lines, *grown]), np.vstack([numbers, added])


def _require_contact(underside: Floats, surface: Floats) -> None:
    from scipy.spatial import KDTree

    gap = KDTree(underside.reshape(-1, 3)).query(surface.reshape(-1, 3))[0].max()
    if gap > 0.25 * np.linalg.norm(np.diff(surface, axis=0), axis=-1).sum(axis=0).max():
        spans = [
            " to ".join(format_point(f(x, axis=(0, 1))) for f in (np.min, np.max))
            for x in (underside, surface)
        ]
        raise SettingError(
            "fat.geometry",
            f"the fat's underside spans {spans[0]} cm, and is up to {gap:.3g} cm from the muscle's sides, "
            f"which "
            f"span {spans[1]}.\n"
            f"Give the fat file of this muscle, or name the sides that it covers in fat.sides.",
        )


def _covered_lines(cells_across: Sequence[int], sides: Sequence[str]) -> Indices:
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


def _outward(line_mesh: LineMesh, path: Indices, smoothing: float = 0) -> Floats:
    """(around, layers, 3) the offset that moves the faces beside a node outward by 1 cm.

    Its direction is averaged over `smoothing` as a share of the length, and of the way round.
    """
    surface = replace(line_mesh, lines=line_mesh.lines[path])
    tangents = surface.tangents
    faces = np.cross(np.diff(surface.lines, axis=0), tangents[:-1] + tangents[1:])
    faces /= np.linalg.norm(faces, axis=-1, keepdims=True)
    faces *= np.sign(np.sum(faces * (line_mesh.lines[path[1:]] - line_mesh.lines.mean(axis=0))))
    total, count = np.zeros_like(line_mesh.lines), np.zeros(len(line_mesh.lines))
    for lines in (path[:-1], path[1:]):
        total[lines] += faces
        count[lines] += 1
    # The mean of two unit normals, over its squared length, is the mitre of the corner between them.
    mitres = (total * count[:, None, None] / np.maximum((total**2).sum(axis=-1, keepdims=True), 1.0))[path]
    if not smoothing:
        return mitres
    from scipy.ndimage import gaussian_filter

    modes = "wrap" if path[0] == path[-1] else "nearest", "nearest"
    smooth = gaussian_filter(mitres, smoothing * np.array(mitres.shape[:2]), mode=modes, axes=(0, 1))
    return smooth / np.linalg.norm(smooth, axis=-1, keepdims=True)
