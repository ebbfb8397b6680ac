"""Fibre paths that each stand for a tube of muscle, and the cross-section in which territories are laid
out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adapter.arrays import Floats, Indices
from participants.common.anatomy.fibres.draws import labelled_uniform
from participants.common.anatomy.line_mesh import LineMesh
from participants.common.anatomy.ties import TIE

_LLOYD_STEPS = 40
_GOLDEN, _PLASTIC = (5**0.5 - 1) / 2, 1.324717957244746


@dataclass(frozen=True, eq=False)
class MidSection:
    """A muscle's lines at mid-length, and the `area` in cm2 that they fill.

    `place` maps (n, 2) fractions of the section's two directions to points. Where the middles do not lie in
    one plane, distances are measured across the lines' `tangents`. A grid of lines has `cells` across.
    """

    points: Floats
    area: float
    place: Callable[[Floats], Floats]
    tangents: Floats | None = None
    cells: tuple[int, int] | None = None
    reach: float = np.inf
    """Among staggered fibres: a territory's standard deviation along them, in cm."""

    def gaussians(self, fractions: Floats, sigma: Floats) -> Floats:
        """(n, lines) of peak 1, with (n,) standard deviations across the lines."""
        offsets = self.place(fractions)[:, None] - self.points
        along = 0 if self.tangents is None else np.vecdot(offsets, self.tangents)
        across = (offsets**2).sum(axis=-1) - along**2
        return np.exp(-across / (2 * sigma[:, None] ** 2) - (along / self.reach) ** 2 / 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class FibreBundle(LineMesh):
    """Lines without cells between them. Each has a cross-section in `areas`, in cm2, all along it."""

    areas: Floats
    labels: Indices
    """A number for each line, the same on any mesh of the muscle. What is drawn for the line goes by it."""

    @classmethod
    def of(cls, lines: Floats, volumes: Floats, labels: Indices | None = None) -> "FibreBundle":
        areas = volumes / np.linalg.norm(np.diff(lines, axis=1), axis=-1).sum(axis=1)
        labels = np.arange(len(lines)) if labels is None else labels
        quads = np.empty((0, 4), np.int64)
        return cls(lines, quads, np.empty(0, np.int64), "interval", areas=areas, labels=labels)

    def uniform(self, stream: np.random.Generator) -> Floats:
        return labelled_uniform(stream, self.labels)

    @cached_property
    def lengths(self) -> Floats:
        return self.arc_lengths[:, -1]

    @cached_property
    def cells(self) -> Indices:
        """(segments, 2)"""
        nodes = self.nodes_of(np.arange(len(self.lines)))
        return np.column_stack([nodes[:, :-1].ravel(), nodes[:, 1:].ravel()])

    def segment_volumes(self, weights: Floats) -> Floats:
        return self.areas[:, None] * self.segment_lengths

    def moved(self, displacement: Floats) -> "FibreBundle":
        """Each tube keeps its volume."""
        return FibreBundle.of(super().moved(displacement).lines, self.areas * self.lengths, self.labels)

    def resampled(self, layers: int) -> "FibreBundle":
        """By splines, evenly spaced as before."""
        from scipy.interpolate import make_interp_spline

        spline = make_interp_spline(
            np.linspace(0, 1, self.layers), self.lines, min(3, self.layers - 1), axis=1
        )
        return FibreBundle.of(
            np.ascontiguousarray(spline(np.linspace(0, 1, layers))), self.areas * self.lengths, self.labels
        )

    def holds(self, points: Floats) -> np.ndarray:
        """Whether each point lies among the lines, as far as their nodes tell."""
        from scipy.spatial import KDTree

        distances, nodes = KDTree(self.points).query(points)
        steps = np.maximum(np.sqrt(self.areas), self.lengths / (self.layers - 1))
        return np.asarray(distances < 0.75 * steps[nodes // self.layers])

    def thinned(self, count: int) -> "FibreBundle":
        """Some lines that are evenly spread, each with the volume of those that are nearest to it."""
        from scipy.cluster.vq import vq

        places, volumes = self.lines[:, [0, self.layers // 2, -1]].reshape(-1, 9), self.areas * self.lengths
        # Lloyd's iteration moves a random choice to the middles of equal tubes. Each keeps its first label.
        first = np.argsort(self.uniform(np.random.default_rng(0)))[:count]
        means = places[first]
        for _ in range(_LLOYD_STEPS):
            nearest = vq(places, means)[0]
            sums = np.column_stack([np.bincount(nearest, volumes * x, len(means)) for x in places.T])
            held = np.bincount(nearest, volumes, len(means))[:, None]
            np.divide(sums, held, out=means, where=held > 0)
        kept, tubes = np.unique(vq(means, places)[0], return_index=True)
        shares = np.bincount(vq(places, places[kept])[0], volumes)
        return FibreBundle.of(self.lines[kept], shares, self.labels[first[tubes]])

    def mid_section(self, site: Floats, is_staggered: bool = False, under_site: bool = False) -> MidSection:
        """The cross-section, whose second direction leads to a site on the skin. Fractions are of area.

        No section meets all of a muscle's staggered fibres. Its places are then spread along it, or lie
        `under_site`, and a territory holds one fibre's length of it.
        """
        middles, tangents = self.lines[:, self.layers // 2], self.tangents[:, self.layers // 2]
        along, centre = self.areas @ tangents, np.average(middles, axis=0, weights=self.areas)
        across = np.cross(site - centre + 1e-6 * np.array([1.0, 0.7, 0.4]), along)
        up = np.cross(along, across)
        axes = np.array([axis / np.linalg.norm(axis) for axis in (across, up)])
        along /= np.linalg.norm(along)
        (u, v), w = axes @ middles.T, middles @ along * is_staggered

        def place(fractions: Floats) -> Floats:
            """Points between the lines, since the nearest one would change with the mesh."""
            found = []
            for index, (first, second) in enumerate(fractions):
                level = site @ along if under_site else quantile(w, (0.5 + index * _GOLDEN) % 1, self.areas)
                apart = np.abs(w - level) * is_staggered
                areas = self.areas * _nearness(apart, 0.15)
                side = quantile(u, first, areas)
                height = quantile(v, second, self.areas * _nearness(np.abs(u - side) + apart / 4, 0.05))
                distances = np.linalg.norm([u - side, v - height, apart / 4], axis=0)
                near = np.average(middles, axis=0, weights=_nearness(distances, 0.01))
                found.append(near + ([side, height] - axes @ near) @ axes)
            return np.array(found)

        reach = float(np.median(self.lengths)) / np.sqrt(2 * np.pi) if is_staggered else np.inf
        return MidSection(middles, float(self.areas.sum()), place, tangents, reach=reach)


def evenly_spread(count: int, start: Floats | float) -> Floats:
    """(count, 2) points that fill the unit square evenly, however many they are."""
    return (start + np.arange(count)[:, None] / _PLASTIC ** np.array([1, 2])) % 1


def quantile(values: Floats, share: float, weights: Floats) -> float:
    """A weighted quantile that is continuous in the values and the weights."""
    order = np.argsort(values)
    order = order[weights[order] > 0]
    below = weights[order].cumsum() - weights[order] / 2
    return float(np.interp(share * weights.sum(), below, values[order]))


def _nearness(distances: Floats, share: float) -> Floats:
    """Weights that fall smoothly to zero, and are about one half at the edge of the nearest `share`."""
    return np.maximum(1 - distances / (2 * np.quantile(distances, share) + TIE), 0)
