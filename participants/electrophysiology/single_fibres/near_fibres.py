"""The fibres around a needle's contact, each in a place of its own.

Elsewhere all fibres of a path's tube lie on that path. Here they lie on a lattice across the tube, and run
beside it. With the distance from the contact their weight falls to zero, as that of the shared ones rises.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from adapter.arrays import Floats, Indices
from participants.common.anatomy.electrodes.near_field import NearField
from participants.common.anatomy.fibres.field import unit
from participants.common.anatomy.model import Anatomy, Track
from participants.common.anatomy.ties import least
from participants.common.settings.limits import require_memory
from participants.electrophysiology.single_fibres.fibres import FibrePopulation, Fibres
from participants.electrophysiology.single_fibres.potentials import Paths

JITTERING = 0.1
"""In cm from the contact. Fibres up to there have potentials of their own."""
_REACHES, _PATHS_IN_REACH, _WIDEST_TUBE = (0.25, 0.6), 1.5, 1.5
"""Up to where fibres are single: in cm, and within these limits in distances between the paths. The last is
in that unit too."""
_FURTHER_NODES = 0.006 * np.sinh(0.2 * np.arange(-22, 23))
"""In cm from the point at which a fibre passes the contact."""
_COARSENESS = 0.2
"""Fibres that do not jitter share lines that are up to this share of their distance apart."""


@dataclass(frozen=True, eq=False)
class NearFibres:
    """Those of one muscle, for one contact."""

    fibres: Fibres
    """Their areas include their weights."""
    units: Indices
    labels: Indices
    distances: Floats
    """From the contact, in cm."""
    lines: Indices
    """These five have a value for each fibre."""
    parents: Indices
    """(lines,) the path that each runs beside."""
    offsets: Floats
    """(lines, 3) from it, in cm."""
    places: Floats
    """(lines, nodes) where a line has its nodes, counted in those of its parent."""
    shared: Floats
    """(paths,) the weight that is left to the fibres on each."""

    def on_lines(self, stretch: float, track: Track) -> Fibres:
        return replace(self.fibres.stretched(stretch, track), paths=self.lines)

    def paths(self, anatomy: Anatomy, track: Track, field: NearField, smooth: np.ndarray) -> Paths:
        """The lines, with the contact's near field and the (paths, segments) slopes of its `smooth` part."""
        resting = _at(anatomy.carried(track.points, 1 / track.deformation), self.parents, self.places)
        values = field(anatomy.carried(resting + self.offsets[:, None], track.deformation))
        segments = self.parents[:, None], self.places[:, :-1].astype(int).clip(0, smooth.shape[1] - 1)
        spans = track.spans[segments] * np.diff(self.places).clip(1e-9)
        slopes = smooth[segments] + np.diff(values) / spans
        return Paths(_at(track.arcs, self.parents, self.places), slopes[..., None].astype(np.float32))


def near_fibres(
    anatomy: Anatomy, muscle: str, population: FibrePopulation, track: Track, centre: Floats
) -> NearFibres | None:
    """Around a `centre` in the anatomy at rest. None where the muscle is far."""
    points, gaps = anatomy.carried(track.points, 1 / track.deformation), np.sqrt(population.tubes)
    passing, apart = _passing(points, centre)
    reach = float(np.clip(_PATHS_IN_REACH * gaps[np.argsort(apart)[:9]].max(), *_REACHES))
    if not len(paths := np.flatnonzero(apart < reach + _WIDEST_TUBE * gaps)):
        return None
    size = (reach + gaps[paths].max()) ** 2 / population.site_area * (100 + 30 * len(population.areas))
    require_memory(size, "units.diameter", "the single fibres at a needle", "Check it; it is in um.")
    segments = passing[paths].astype(int).clip(0, points.shape[1] - 2)
    steps = points[paths, segments + 1] - points[paths, segments]
    further = passing[paths, None] + _FURTHER_NODES / np.linalg.norm(steps, axis=1, keepdims=True)
    own = np.broadcast_to(np.arange(points.shape[1]), (len(paths), points.shape[1]))
    places = np.sort(np.hstack([own, further.clip(0, points.shape[1] - 1)]))
    nearest, tangents = _at(points, paths, passing[paths, None])[:, 0], unit(steps)
    # Where a path's fibres are thicker, they are also farther apart.
    swelling = np.sqrt(np.diff(track.arcs)[paths, segments] / track.spans[paths, segments])
    pitches, radii = np.sqrt(population.site_area) * swelling, _WIDEST_TUBE * gaps[paths] * swelling
    chords = points[paths, -1] - points[paths, 0]
    parts = [
        _sites(*values, reach)
        for values in zip(centre - nearest, tangents, chords, pitches, radii, strict=True)
    ]
    tubes = np.repeat(np.arange(len(paths)), [len(sites) for sites, _ in parts])
    sites, offsets = map(np.concatenate, zip(*parts, strict=True))
    lines = _at(points, paths, places)
    kept = np.flatnonzero(
        KDTree(lines.reshape(-1, 3)).query(nearest[tubes] + offsets)[1] // lines.shape[1] == tubes
    )
    kept = kept[anatomy.tissues_at(nearest[tubes[kept]] + offsets[kept])[muscle]]
    held, units, fibres = population.at_sites(paths[tubes[kept]], sites[kept])
    tubes, sites, offsets = (values[kept[held]] for values in (tubes, sites, offsets))
    offsets += _pushed_aside(nearest[tubes] + offsets - centre, tangents[tubes], fibres.diameters / 2)
    distances = np.linalg.norm(nearest[tubes] + offsets - centre, axis=1)
    grains = np.where(distances < JITTERING, 1e-7, _COARSENESS * 2 ** np.floor(np.log2(distances)))[:, None]
    rows, numbers = np.unique(
        np.column_stack([tubes, grains * np.rint(offsets / grains)]), axis=0, return_inverse=True
    )
    of_lines = rows[:, 0].astype(int)
    return NearFibres(
        replace(fibres, areas=fibres.areas * _weights(distances / reach)),
        units,
        population.labels(paths[tubes], sites),
        distances,
        numbers.ravel(),
        paths[of_lines],
        rows[:, 1:],
        places[of_lines],
        1 - _weights(apart / reach),
    )


def _passing(points: Floats, centre: Floats) -> tuple[Floats, Floats]:
    """For each path: where it is nearest to a point, counted in its nodes, and that distance."""
    steps, spokes = np.diff(points, axis=1), centre - points[:, :-1]
    shares = (np.vecdot(spokes, steps) / np.vecdot(steps, steps)).clip(0, 1)
    distances = np.linalg.norm(spokes - shares[..., None] * steps, axis=2)
    nearest = np.arange(len(points)), distances.argmin(axis=1)
    return nearest[1] + shares[nearest], distances[nearest]


def _sites(
    contact: Floats, tangent: Floats, chord: Floats, pitch: float, radius: float, reach: float
) -> tuple[Indices, Floats]:
    """The numbers and the offsets of those within a `radius` of a path, and within `reach` of a contact.

    The lattice is fixed to the path by its `chord`, so any contact finds the same.
    """
    first = unit(np.cross(tangent, np.eye(3)[least(np.abs(chord))]))
    axes = np.array([first, np.cross(tangent, first)])
    rows, columns = (
        np.arange(np.ceil(max(-radius, x - reach) / pitch), min(radius, x + reach) / pitch).astype(int)
        for x in axes @ contact
    )
    indices = np.stack(np.meshgrid(rows, columns), axis=-1).reshape(-1, 2)
    offsets = pitch * indices @ axes
    is_near = (np.linalg.norm(offsets, axis=1) < radius) & (np.linalg.norm(offsets - contact, axis=1) < reach)
    return indices[is_near] @ [2**20, 1], offsets[is_near]


def _pushed_aside(spokes: Floats, tangents: Floats, radii: Floats) -> Floats:
    """The (fibres, 3) shifts that keep the contact out of the fibres, which lie at `spokes` from it."""
    across = spokes + 1e-9 * np.array([1.0, 0.7, 0.4])
    across -= np.vecdot(across, tangents)[:, None] * tangents
    return unit(across) * (radii - np.linalg.norm(across, axis=1)).clip(0)[:, None]


def _weights(shares: Floats) -> Floats:
    """Of single fibres, at shares of the reach. They fall smoothly from 1 at half of it."""
    return np.cos(np.pi * (shares - 0.5).clip(0, 0.5)) ** 2


def _at(values: Floats, paths: Indices, places: Floats) -> Floats:
    """(paths, places, ...) from the values at the nodes of all paths, which are linear in between."""
    before = places.astype(int).clip(0, values.shape[1] - 2)
    shares = (places - before).reshape(*places.shape, *[1] * (values.ndim - 2))
    return (1 - shares) * values[paths[:, None], before] + shares * values[paths[:, None], before + 1]
