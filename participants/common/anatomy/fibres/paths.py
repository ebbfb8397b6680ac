"""Fibre paths through a muscle: seeded all over it, traced to both ends, smoothed, and cut at the tendons."""

from collections.abc import Callable

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from adapter.arrays import Floats, Indices
from participants.common.anatomy.fibres.bundle import FibreBundle
from participants.common.anatomy.fibres.ends import Ends
from participants.common.anatomy.fibres.laplace import by_path, streamlines
from participants.common.anatomy.fibres.seeds import scattered
from participants.common.anatomy.search import CellSearch, SurfaceSearch
from participants.common.anatomy.simplex_meshes import TetrahedralMesh

type Field = Callable[[Floats], Floats]
"""Unit vectors of either sign at (n, 3) points."""
type Tracer = Callable[[Floats, Indices, float], tuple[list[Floats], np.ndarray]]
"""From seeds, their cells and a sign: paths as `streamlines` gives them, and whether each reached an end."""

POINTS = 65
"""On a finished path."""
_SMOOTHING, _TENDON, _GRAZING = 0.4, 0.2, np.sin(np.radians(10))
"""In cm; a share of the largest cross-section; and the sine of the angle below which a fibre slides on a
wall."""
_RIM = 0.2
_STEPS_PER_DIAGONAL, _SAMPLES_PER_PATH = 150, 60


def along_flux(muscle: TetrahedralMesh, ends: Ends, flux: Floats) -> Tracer:
    return lambda seeds, cells, sign: streamlines(muscle, ends, sign * flux, seeds, cells)


def along_field(muscle: TetrahedralMesh, ends: Ends | None, field: Field, forward: Floats) -> Tracer:
    """Midpoint steps until the path leaves the muscle. Without `ends`, any face where it does so is an
    end."""
    search, at_nodes = CellSearch(muscle), field(muscle.points)
    is_end = muscle.neighbours < 0
    is_end[is_end] = ends.origin | ends.insertion if ends else False
    # The mesher rounds an end's rim, and a fibre that leaves there has arrived too.
    is_goal = muscle.neighbours < 0
    if ends:
        named = SurfaceSearch(muscle.surface.part(ends.origin | ends.insertion))
        is_goal[is_goal] = named.distance(muscle.surface.centres) < _RIM
    step = float(np.linalg.norm(np.ptp(muscle.points, axis=0))) / _STEPS_PER_DIAGONAL

    def direction(cells: Indices, points: Floats, heading: Floats) -> Floats:
        corners = at_nodes[muscle.cells[cells]]
        weights = muscle.barycentric(cells, points).clip(1e-9) * np.where(
            np.vecdot(corners, heading[:, None]) < 0, -1, 1
        )
        mean = np.einsum("nc,ncx->nx", weights, corners)
        return mean / np.linalg.norm(mean, axis=1, keepdims=True)

    def trace(points: Floats, cells: Indices, sign: float) -> tuple[list[Floats], np.ndarray]:
        active, reached = np.arange(len(points)), np.zeros(len(points), bool)
        heading = field(points)
        heading *= sign * np.where(heading @ forward < 0, -1, 1)[:, None]
        steps = [(active, np.column_stack([points, np.ones(len(points))]))]
        for _ in range(4 * _STEPS_PER_DIAGONAL):
            middle = points + step / 2 * direction(cells, points, heading)
            heading = direction(search.walk(middle, cells)[0], middle, heading)
            cells, inside = search.walk(points := points + step * heading, cells)
            weights = np.where(muscle.neighbours[cells] < 0, muscle.barycentric(cells, points), np.inf)
            face, beyond = weights.argmin(axis=1), weights.min(axis=1).clip(None, 0)[:, None]
            inward = muscle.gradients[cells, face]
            sines = -np.vecdot(inward, heading) / np.linalg.norm(inward, axis=1)
            stops = ~inside & (beyond[:, 0] < 0) & (is_end[cells, face] | (sines > _GRAZING))
            back = np.where(stops[:, None], heading, inward)
            shift = -beyond * back / np.where(beyond < 0, np.vecdot(back, inward)[:, None], 1)
            points = points + shift * np.minimum(
                1, step / np.maximum(np.linalg.norm(shift, axis=1, keepdims=True), 1e-300)
            )
            steps.append((active, np.column_stack([points, np.ones(len(points))])))
            reached[active[stops & is_goal[cells, face]]] = True
            active, points, cells, heading = active[~stops], points[~stops], cells[~stops], heading[~stops]
            if not len(active):
                break
        return by_path(steps, len(reached)), reached

    return trace


def trace_paths(
    muscle: TetrahedralMesh, tracer: Tracer, count: int, tendons: list[float] | None
) -> tuple[FibreBundle, float]:
    """Paths of evenly spaced points between the tendons, and the share of the seeds whose paths reach both
    ends. Without `tendons`, they begin where the flow has narrowed."""
    seeds = scattered(muscle, count)
    (backward, started), (forward, ended) = (tracer(seeds.points, seeds.cells, sign) for sign in (-1.0, 1.0))
    whole = [np.vstack([backward[index][:0:-1], forward[index]]) for index in np.flatnonzero(started & ended)]
    if not whole:
        return FibreBundle.of(np.empty((0, POINTS, 3)), np.empty(0)), 0.0
    paths, areas = _smoothed(whole)
    shares = np.linspace(0, 1, paths.shape[1])
    if tendons:
        bellies = np.tile([tendons[0], 1 - tendons[1]], (len(paths), 1))
    else:
        is_wide = areas >= _TENDON * np.quantile(areas, 0.9, axis=1, keepdims=True)
        bellies = np.column_stack(
            [shares[is_wide.argmax(axis=1)], 1 - shares[is_wide[:, ::-1].argmax(axis=1)]]
        )
    samples = scattered(muscle, _SAMPLES_PER_PATH * count).points
    owner, place = np.divmod(KDTree(paths.reshape(-1, 3), balanced_tree=False).query(samples)[1], len(shares))
    first, last = bellies[owner].T
    in_belly = (
        (np.minimum(last, shares[place] + shares[1] / 2) - np.maximum(first, shares[place] - shares[1] / 2))
        / np.where(place % (len(shares) - 1), shares[1], shares[1] / 2)
    ).clip(0, 1)
    volumes = np.bincount(owner, in_belly, len(paths)) * muscle.sizes.sum() / len(samples)
    places = np.linspace(bellies[:, 0], bellies[:, 1], POINTS, axis=1) * (len(shares) - 1)
    before, rows = np.minimum(places.astype(int), len(shares) - 2), np.arange(len(paths))[:, None]
    cut = paths[rows, before] + (places - before)[..., None] * np.diff(paths, axis=1)[rows, before]
    kept, labels = volumes > 0, seeds.labels[started & ended]
    return FibreBundle.of(cut[kept], volumes[kept], labels[kept]), len(paths) / len(seeds.labels)


def _smoothed(paths: list[Floats]) -> tuple[Floats, Floats]:
    """Evenly spaced points without the kinks between cells, and the relative width of the flow at each."""
    count = 2 * POINTS - 1
    even, lengths, shares = np.empty((len(paths), count, 4)), np.empty(len(paths)), np.linspace(0, 1, count)
    for index, rows in enumerate(paths):
        arcs = np.append(0, np.linalg.norm(np.diff(rows[:, :3], axis=0), axis=1).cumsum())
        lengths[index] = arcs[-1]
        even[index].T[:] = [np.interp(arcs[-1] * shares, arcs, values) for values in rows.T]
    # A Gaussian acts on sines, which leave the ends where they are, and on cosines for the speed.
    widths = np.minimum(_SMOOTHING / np.maximum(lengths, 1e-9), 0.1)
    gains = np.exp(-0.5 * (np.pi * np.arange(count) * widths[:, None]) ** 2)
    points = np.linspace(even[:, 0, :3], even[:, -1, :3], count, axis=1)
    bends = fft.dst(even[:, 1:-1, :3] - points[:, 1:-1], 1, axis=1)
    points[:, 1:-1] += fft.idst(bends * gains[:, 1:-1, None], 1, axis=1)
    speeds = fft.idct(fft.dct(even[..., 3], axis=1) * gains, axis=1)
    return points, 1 / np.maximum(speeds, even[..., 3].min(axis=1, keepdims=True) + 1e-300)
