"""Closed surfaces from segmentation, as level sets.

Inside is whatever a flood from outside does not reach. So inner walls, flipped or repeated triangles and
self-intersections need no repair, whereas they mislead a winding number or a signed volume.
"""

import contextlib
import io
import re
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from adapter.arrays import Floats, Indices
from adapter.text import format_point, read_bytes
from participants.common.anatomy.files.mesh_file import MAX_BYTES
from participants.common.anatomy.simplex_meshes import SurfaceMesh, distinct_cells, pieces, row_numbers
from participants.common.anatomy.tetrahedral.mesher import LevelSet
from participants.common.anatomy.tetrahedral.sources.level_sets import Voxels, principal_box
from participants.common.anatomy.ties import rising, steps_over
from participants.common.errors import InputError

_WIDEST_HOLE, _SPECK = 0.25, 0.01
"""A hole's area over the mean cross-section, and a loose piece's volume over the whole."""
_NO_AREA = 1e-10
"""In cm2. The normal of a smaller triangle is round-off."""


def read_surface(path: Path, cm_per_unit: float) -> SurfaceMesh:
    """An STL, PLY, OBJ or OFF file, with polygons cut into triangles and equal points merged."""
    try:
        points, polygons = _polygons(path, read_bytes(path, MAX_BYTES))
        fans = [faces[:, [0, k, k + 1]] for faces in polygons for k in range(1, faces.shape[1] - 1)]
        corners = points[np.concatenate([np.empty((0, 3), np.int64), *fans]), :3] * cm_per_unit
    except Exception:  # the readers fail in any way on a damaged file
        corners = np.full((1, 3, 3), np.nan)
    if not np.isfinite(corners).all():
        raise InputError(
            f"{path}: the surface cannot be read; it is damaged or was cut short.\nExport it again."
        )
    _, first, numbers = np.unique(
        corners.reshape(-1, 3).round(7), axis=0, return_index=True, return_inverse=True
    )
    surface = SurfaceMesh(corners.reshape(-1, 3)[first], numbers.reshape(-1, 3))
    if not (surface.areas > _NO_AREA).any():
        raise InputError(
            f"{path}: the surface is empty.\nCheck that the segment was exported with its triangles."
        )
    return surface


def _polygons(path: Path, content: bytes) -> tuple[Floats, list[Indices]]:
    if not content.strip():
        return np.empty((0, 3)), []
    if path.suffix.lower() == ".stl":
        count = int.from_bytes(content[80:84], "little")
        if (
            len(content) == 84 + 50 * count or b"\0" in content[:1000]
        ):  # a binary file may begin with "solid" too
            points = np.frombuffer(content, np.dtype("(3,)<f4, (3,3)<f4, <u2"), count, 84)["f1"].reshape(
                -1, 3
            )
        elif re.search(rb"(?i)endsolid", content[-300:]):
            points = np.array(re.findall(rb"(?i)vertex\s+(\S+)\s+(\S+)\s+(\S+)", content), float).reshape(
                -1, 3
            )
        return points.astype(float), [np.arange(len(points)).reshape(-1, 3)]
    if path.suffix.lower() == ".obj":  # meshio refuses normals and textures that are not one for each point
        rows, faces = [], dict[int, list[list[int]]]()
        for kind, *words in (
            line.split() for line in content.removeprefix(b"\xef\xbb\xbf").splitlines() if line.strip()
        ):
            if kind == b"v":
                rows.append(words[:3])
            elif kind == b"f":
                numbers = [int(word.partition(b"/")[0]) for word in words]
                faces.setdefault(len(words), []).append([n - 1 if n > 0 else n + len(rows) for n in numbers])
        return np.array(rows, float).reshape(-1, 3), [np.array(same) for same in faces.values()]
    import meshio

    if path.suffix.lower() == ".ply" and b"end_header" not in content:
        raise ValueError("meshio would wait for it for ever")
    with contextlib.redirect_stderr(io.StringIO()):
        mesh = (meshio.ply if path.suffix.lower() == ".ply" else meshio.off).read(str(path))
    stated = re.search(rb"element face (\d+)", content)
    if stated and int(stated[1]) != sum(len(block) for block in mesh.cells):
        raise ValueError("faces are missing")
    return np.asarray(mesh.points, float), [np.asarray(block.data, np.int64) for block in mesh.cells]


def enclosed(surface: SurfaceMesh, name: str) -> tuple[LevelSet, float, list[str]]:
    """The level set of what a surface encloses, its volume, and notes on what was repaired."""
    triangles = distinct_cells(surface.triangles[surface.areas > _NO_AREA])
    edges = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    keys = row_numbers(edges)
    counts = np.bincount(keys)
    lids, holes = _lids(surface.points, edges[counts[keys] == 1])
    whole = SurfaceMesh(lids.points, np.vstack([triangles, lids.triangles]))
    box, axes = principal_box(surface.points[np.unique(triangles)])
    voxels = Voxels.around(box, axes)
    spacing = float(voxels.spacing[0])
    samples, owners = _samples(whole, 0.6 * spacing)
    nearest_voxels = np.rint(voxels.places(samples)).astype(int)
    wall, inside = _flooded(voxels, nearest_voxels)
    core, notes = ndimage.binary_erosion(inside & ~wall), []
    volume = (inside.sum() + (inside & ~wall).sum()) / 2 * spacing**3
    if not core.any():
        raise InputError(
            f"{name}: the surface encloses nothing; it is open or flat.\n"
            "Close it, for example in MeshLab or 3D Slicer."
        )
    shore = ndimage.binary_dilation(inside, np.ones((3, 3, 3))) & ~inside
    outer, normals = _facing(samples, whole.normals[owners], voxels.points(shore))
    if (
        len(holes)
        and _flooded(voxels, nearest_voxels[owners < len(triangles)])[1].sum() < 0.98 * inside.sum()
    ):
        exposed = np.unique(holes[owners[outer][owners[outer] >= len(triangles)] - len(triangles)])
        areas = np.bincount(holes, lids.areas)[exposed]
        if areas.max(initial=0) > _WIDEST_HOLE * volume / (box[1, 2] - box[0, 2]):
            where = format_point(lids.centres[holes == exposed[areas.argmax()]].mean(axis=0))
            raise InputError(
                f"{name}: the surface is open. It has a hole of {areas.max():.3g} cm2 near {where} cm, "
                "which is too wide to be closed by a guess.\nClose it, for example in MeshLab or 3D Slicer."
            )
        notes.append(f"{len(exposed)} holes of {areas.sum():.2g} cm2 in all are closed")
    elif len(holes):
        notes.append(
            f"{np.count_nonzero(counts == 1):,} open edges, of cracks or loose walls, are passed over"
        )
    if (counts > 2).any():
        notes.append(
            f"{np.count_nonzero(counts > 2):,} edges have three or more triangles; inner walls are ignored"
        )
    if dropped := len(surface.triangles) - len(triangles):
        notes.append(f"{dropped:,} repeated or empty triangles are left out")
    labels, _ = ndimage.label(inside)
    sizes = np.bincount(labels[inside & ~wall], minlength=labels.max() + 1)
    if (specks := sizes[1:] < _SPECK * sizes.sum()).any():
        notes.append(f"{specks.sum()} loose specks are left out")
        inside &= ~np.append(False, specks)[labels]
        kept = inside[tuple(nearest_voxels[outer].T)]
        outer, normals, wall = outer[kept], normals[kept], wall & inside
    values = _distances(voxels, inside, wall, samples[outer], normals)
    return voxels.level_set(values), float(volume), [f"{name}: {note}." for note in notes]


def _lids(points: Floats, open_edges: Indices) -> tuple[SurfaceMesh, Indices]:
    """A fan of triangles over each hole, and the hole of each triangle."""
    if not len(open_edges):
        return SurfaceMesh(points, np.empty((0, 3), np.int64)), np.empty(0, np.int64)
    holes = pieces(open_edges)
    centres = (
        np.column_stack([np.bincount(holes, x) for x in points[open_edges].mean(axis=1).T])
        / np.bincount(holes)[:, None]
    )
    return SurfaceMesh(
        np.vstack([points, centres]), np.column_stack([open_edges, len(points) + holes])
    ), holes


def _samples(surface: SurfaceMesh, spacing: float) -> tuple[Floats, Indices]:
    """Points all over the triangles, in rows along the longest side of each, and the triangle of each
    point."""

    def spread(lengths: Floats) -> tuple[Indices, Floats]:
        counts = steps_over(lengths, spacing) + 1
        owners = np.repeat(np.arange(len(counts)), counts)
        return owners, ((np.arange(len(owners)) - (counts.cumsum() - counts)[owners] + 0.5) / counts[owners])[
            :, None
        ]

    corners = surface.points[surface.triangles]
    opposite = np.linalg.norm(np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1), axis=2)
    apex, left, right = np.take_along_axis(corners, rising(-opposite)[..., None], axis=1).swapaxes(0, 1)
    triangles, up = spread(2 * surface.areas / np.maximum(opposite.max(axis=1), 1e-300))
    starts, ends = (side[triangles] + up * (apex - side)[triangles] for side in (left, right))
    rows, along = spread(np.linalg.norm(ends - starts, axis=1))
    inner = starts[rows] + along * (ends - starts)[rows]
    # A needle's rows stop well short of its tips, so its longest side gets points too. They lie just inside,
    # lest they coincide with those of the neighbour, whose normal is another.
    needles, along = spread(opposite.max(axis=1))
    sides = left[needles] + along * (right - left)[needles]
    return np.vstack([inner, sides + 0.01 * (apex[needles] - sides)]), np.append(triangles[rows], needles)


def _flooded(voxels: Voxels, touched: Indices) -> tuple[np.ndarray, np.ndarray]:
    """The wall of voxels around the touched ones, and all that it shuts in, itself included."""
    wall = np.zeros(voxels.shape, bool)
    wall[tuple(touched.T)] = True
    wall = ndimage.binary_dilation(wall)
    labels, _ = ndimage.label(~wall)
    return wall, labels != labels[0, 0, 0]


def _facing(samples: Floats, normals: Floats, shore: Floats) -> tuple[Indices, Floats]:
    """The samples that are nearest to points outside, and their normals towards these."""
    distances, nearest = KDTree(samples).query(shore)
    cosines = np.vecdot(shore - samples[nearest], normals[nearest]) / distances
    order = np.argsort(-np.abs(cosines), kind="stable")[: np.count_nonzero(np.abs(cosines) > 0.8)]
    outer, first = np.unique(nearest[order], return_index=True)
    return outer, normals[outer] * np.sign(cosines[order[first]])[:, None]


def _distances(
    voxels: Voxels, inside: np.ndarray, wall: np.ndarray, samples: Floats, normals: Floats
) -> np.ndarray:
    """Near the outer surface they are measured to its planes, and farther off to its nearest sample."""
    touched, numbers = np.ones(voxels.shape, bool), np.zeros(voxels.shape, np.int32)
    places = tuple(np.rint(voxels.places(samples)).astype(int).T)
    touched[places], numbers[places] = False, np.arange(len(samples))
    nearest = numbers[
        tuple(ndimage.distance_transform_edt(touched, return_distances=False, return_indices=True))
    ].ravel()
    points, spacing = voxels.points(np.ones(voxels.shape, bool)), voxels.spacing[0]
    values = np.linalg.norm(points - samples[nearest], axis=1)
    near = np.flatnonzero(values < 3.5 * spacing)
    distances, closest = KDTree(samples).query(points[near], 3)
    heights = np.vecdot(points[near, None] - samples[closest], normals[closest])
    sizes = np.maximum(np.abs(heights[:, 0]), np.sqrt(np.maximum(distances[:, 0] ** 2 - spacing**2, 0)))
    signs = np.where(inside.ravel(), -1.0, 1.0)
    signs[near] = np.where(wall.ravel()[near], np.sign(heights.sum(axis=1)), signs[near])
    values[near] = sizes
    return (signs * values).reshape(voxels.shape).astype(np.float32)
