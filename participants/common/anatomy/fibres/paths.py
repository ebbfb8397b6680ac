"""Fibre paths through a muscle: seeded all over it, traced to both ends, smoothed, and cut at the tendons."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from adapter.arrays import Floats, Indices
from participants.common.anatomy.fibres.bundle import FibreBundle
from participants.common.anatomy.fibres.ends import Ends
from participants.common.anatomy.fibres.laplace import streamlines
from participants.common.anatomy.fibres.seeds import Seeds, scattered
from participants.common.anatomy.simplex_meshes import TetrahedralMesh

type Field = Callable[[Floats], Floats]
"""Unit vectors of either sign at (n, 3) points."""
type Tracer = Callable[[Seeds], Traced]

POINTS = 65
"""On a finished path."""
FEW_PATHS = 300
"""Enough for a muscle's measures."""
_SMOOTHING, _TENDON = 0.4, 0.2
"""In cm; and a share of the largest cross-section."""
_ODD, _STUB, _SECOND_BELLY = 1.3, 0.1, 0.6
"""Two shares of the median belly's length, and one of the volume of a path's largest belly."""
_SAMPLES_PER_PATH = 60


@dataclass(frozen=True, eq=False)
class Traced:
    """A path through each seed, as rows of a point and the speed of the flow there."""

    rows: list[Floats]
    is_whole: np.ndarray
    """Whether each has reached both ends."""
    before: Floats
    after: Floats
    """The lengths of each from its start to its seed, and from there on."""

    @classmethod
    def both_ways(cls, trace: Callable[[float], tuple[list[Floats], np.ndarray]]) -> "Traced":
        """From a function that goes from all seeds in the direction of a sign, as `streamlines` does."""
        (backward, started), (forward, ended) = trace(-1.0), trace(1.0)
        rows = [np.vstack([back[:0:-1], ahead]) for back, ahead in zip(backward, forward, strict=True)]
        before, after = (np.array([arcs_of(path)[-1] for path in way]) for way in (backward, forward))
        return cls(rows, started & ended, before, after)

    @property
    def lengths(self) -> Floats:
        return self.before + self.after


def arcs_of(rows: Floats) -> Floats:
    """The distance along a path to each of its points, which are the first three columns."""
    return np.append(0, np.linalg.norm(np.diff(rows[:, :3], axis=0), axis=1).cumsum())


def at_arcs(rows: Floats, wanted: Floats) -> Floats:
    """The rows of a path at some distances along it."""
    arcs = arcs_of(rows)
    return np.column_stack([np.interp(wanted, arcs, values) for values in rows.T])


def along_flux(muscle: TetrahedralMesh, ends: Ends, flux: Floats) -> Tracer:
    return lambda seeds: Traced.both_ways(
        lambda sign: streamlines(muscle, ends, sign * flux, seeds.points, seeds.cells)
    )


def trace_paths(
    muscle: TetrahedralMesh, tracer: Tracer, count: int, tendons: list[float] | None
) -> tuple[FibreBundle, float]:
    """Paths of evenly spaced points between the tendons, and the share of the seeds whose paths reach both
    ends. Without `tendons`, they begin where the flow has narrowed."""
    seeds = scattered(muscle, count)
    traced = tracer(seeds)
    if not traced.is_whole.any():
        return FibreBundle.of(np.empty((0, POINTS, 3)), np.empty(0)), 0.0
    paths, bellies = _with_bellies(traced, tendons)
    samples = scattered(muscle, _SAMPLES_PER_PATH * count).points
    owners, in_belly = _shares_in_belly(paths, bellies, samples)
    volumes = np.bincount(owners, in_belly, len(paths)) * muscle.sizes.sum() / len(samples)
    lines, labels = parts_of(paths, bellies), seeds.labels[traced.is_whole]
    lengths = np.linalg.norm(np.diff(lines, axis=1), axis=2).sum(axis=1)
    kept = (volumes > 0) & (lengths > _STUB * np.median(lengths))  # a stub would get a huge cross-section
    bundle = FibreBundle.of(lines[kept], volumes[kept], labels[kept])
    return bundle, float(traced.is_whole.mean())


def belly_cells(muscle: TetrahedralMesh, tracer: Tracer, tendons: list[float] | None) -> np.ndarray:
    """Marks the cells that are no tendon."""
    traced = tracer(scattered(muscle, FEW_PATHS))
    if not traced.is_whole.any():
        return np.ones(len(muscle.cells), bool)
    return _shares_in_belly(*_with_bellies(traced, tendons), muscle.centres)[1] > 0.5


def parts_of(paths: Floats, spans: Floats) -> Floats:
    """Of paths with evenly spaced points: the parts between (paths, 2) shares of their lengths."""
    places = np.linspace(spans[:, 0], spans[:, 1], POINTS, axis=1) * (paths.shape[1] - 1)
    before, rows = np.minimum(places.astype(int), paths.shape[1] - 2), np.arange(len(paths))[:, None]
    return paths[rows, before] + (places - before)[..., None] * np.diff(paths, axis=1)[rows, before]


def _with_bellies(traced: Traced, tendons: list[float] | None) -> tuple[Floats, Floats]:
    """The whole paths, and the (paths, 2) shares of their lengths between which they are muscle."""
    paths, widths = _smoothed([traced.rows[index] for index in np.flatnonzero(traced.is_whole)])
    if tendons:
        return paths, np.tile([tendons[0], 1 - tendons[1]], (len(paths), 1))
    widest = np.quantile(widths, 0.9, axis=1)
    bellies = _widest_runs(widths, widest)
    # A path in the belly's fast core is hardly narrower in the tendon, and one through a still pocket is far
    # narrower everywhere else. Both go by the width of the others.
    shares = np.ptp(bellies, axis=1) / np.median(np.ptp(bellies, axis=1))
    is_odd = (shares > _ODD) | (shares < 1 / _ODD**2)
    widest = np.where(is_odd, np.minimum(np.median(widest), 0.5 * widest / _TENDON), widest)
    return paths, _widest_runs(widths, widest)


def _widest_runs(widths: Floats, widest: Floats) -> Floats:
    """Of the stretches of a path that are too wide for a tendon, that with the most volume. Another is a
    flare."""
    is_wide, rows = widths >= _TENDON * widest[:, None], np.arange(len(widths))[:, None]
    runs, volumes = (~is_wide).cumsum(axis=1), np.zeros((len(widths), widths.shape[1] + 1))
    np.add.at(volumes, (rows, runs), is_wide * np.minimum(widths, widest[:, None]))
    # Two bellies of a like size, with a tendon between them, stay one.
    chosen = is_wide & (volumes >= _SECOND_BELLY * volumes.max(axis=1, keepdims=True))[rows, runs]
    step = 1 / (widths.shape[1] - 1)
    return np.column_stack([step * chosen.argmax(axis=1), 1 - step * chosen[:, ::-1].argmax(axis=1)])


def _shares_in_belly(paths: Floats, bellies: Floats, points: Floats) -> tuple[Indices, Floats]:
    """Each point's nearest path, and the share of that path's nearest piece which is muscle."""
    count = paths.shape[1]
    owners, places = np.divmod(KDTree(paths.reshape(-1, 3), balanced_tree=False).query(points)[1], count)
    first, last = bellies[owners].T * (count - 1)
    inside = np.minimum(last, places + 0.5) - np.maximum(first, places - 0.5)
    return owners, (inside / np.where(places % (count - 1), 1, 0.5)).clip(0, 1)


def _smoothed(paths: list[Floats]) -> tuple[Floats, Floats]:
    """Evenly spaced points without the kinks between cells, and the relative width of the flow at each."""
    count = 2 * POINTS - 1
    even, lengths, shares = np.empty((len(paths), count, 4)), np.empty(len(paths)), np.linspace(0, 1, count)
    for index, rows in enumerate(paths):
        lengths[index] = arcs_of(rows)[-1]
        even[index] = at_arcs(rows, lengths[index] * shares)
    # A Gaussian acts on sines, which leave the ends where they are, and on cosines for the speed.
    widths = np.minimum(_SMOOTHING / np.maximum(lengths, 1e-9), 0.1)
    gains = np.exp(-0.5 * (np.pi * np.arange(count) * widths[:, None]) ** 2)
    points = np.linspace(even[:, 0, :3], even[:, -1, :3], count, axis=1)
    bends = fft.dst(even[:, 1:-1, :3] - points[:, 1:-1], 1, axis=1)
    points[:, 1:-1] += fft.idst(bends * gains[:, 1:-1, None], 1, axis=1)
    speeds = fft.idct(fft.dct(even[..., 3], axis=1) * gains, axis=1)
    return points, 1 / np.maximum(speeds, even[..., 3].min(axis=1, keepdims=True) + 1e-300)
