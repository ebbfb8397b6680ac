"""Fibres from the tracts of diffusion imaging.

Tracts are noisy, stop short of the fibres' ends, and leave gaps. Each is cut to the muscle, fitted by a cubic
and extended in a straight line. Paths through the gaps follow the tracts
around them, and are as long as the nearest one.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from adapter.arrays import Floats
from participants.common.anatomy.fibres.field import FibreDirections, unit
from participants.common.anatomy.fibres.paths import Traced, Tracer, arcs_of, at_arcs
from participants.common.anatomy.fibres.seeds import Seeds
from participants.common.anatomy.fibres.walker import Sheet, Walker
from participants.common.anatomy.search import CellSearch

_POINTS, _MOST = 13, 4000
"""On a cleaned tract, and the number of those that are used."""
_SHORTEST, _IN_MUSCLE, _STRAIGHT = 0.5, 0.5, 0.8
"""A tract has at least this length in cm, this share of it in the muscle, and this share between its ends."""
_ASTRAY = np.cos(np.radians(30))
"""A tract that is turned further against most of its neighbours is an error of the tracking."""
_EXTENSION, _SNAP, _STUB = 0.5, 0.2, 0.4
"""Shares of a tract's length: the most that it is extended at an end; the gap to the surface that a fibre
still closes; and the least length of a fibre beside it."""


@dataclass(frozen=True, eq=False)
class Tracts:
    lines: Floats
    """(tracts, points, 3), evenly spaced."""

    @classmethod
    def cleaned(cls, raw: list[Floats], muscle: CellSearch) -> "Tracts":
        """Those that lie in a muscle, without noise and without outliers."""
        lowest, highest = muscle.mesh.points.min(axis=0), muscle.mesh.points.max(axis=0)
        near = [tract for tract in raw if len(tract) > 1 and np.isfinite(tract).all()]
        near = [
            tract
            for tract in near
            if (lowest < tract[len(tract) // 2]).all() and (tract[len(tract) // 2] < highest).all()
        ]
        even = [
            at_arcs(tract, np.linspace(0, arcs_of(tract)[-1], 40))
            for tract in near[:: 1 + len(near) // _MOST]
        ]
        points = np.reshape(even, (-1, 40, 3))
        lines = []
        for tract, inside in zip(points, muscle.walk(points.reshape(-1, 3))[1].reshape(-1, 40), strict=True):
            if inside.mean() >= _IN_MUSCLE:
                first, last = np.flatnonzero(inside)[[0, -1]]
                cubic = np.polynomial.polynomial.polyfit(
                    np.linspace(-1, 1, last - first + 1), tract[first : last + 1], 3
                )
                line = np.vander(np.linspace(-1, 1, 4 * _POINTS), 4, increasing=True) @ cubic.astype(float)
                length = arcs_of(line)[-1]
                if length > _SHORTEST and np.linalg.norm(line[-1] - line[0]) > _STRAIGHT * length:
                    lines.append(at_arcs(line, np.linspace(0, length, _POINTS)))
        found = cls(np.reshape(lines, (-1, _POINTS, 3)))
        return cls(found.lines[found._agree_with_neighbours()]) if len(lines) > 10 else found

    @property
    def lengths(self) -> Floats:
        return np.linalg.norm(np.diff(self.lines, axis=1), axis=2).sum(axis=1)

    @property
    def directions(self) -> FibreDirections:
        """At the middles of the segments."""
        middles = (self.lines[:, 1:] + self.lines[:, :-1]) / 2
        return FibreDirections(middles.reshape(-1, 3), unit(np.diff(self.lines, axis=1)).reshape(-1, 3))

    def tracer(self, walker: Walker, muscle: CellSearch, sheet: Sheet | None, length: float | None) -> Tracer:
        """The walker follows `directions`. A given `length` replaces those of the tracts."""
        extended = [self._extensions(end, muscle, sheet) for end in (0, -1)]
        totals, known = self.lengths + sum(extended), self.directions
        from_start = extended[0][:, None] + self.lengths[:, None] * (np.arange(_POINTS - 1) + 0.5) / (
            _POINTS - 1
        )

        def trace(seeds: Seeds) -> Traced:
            nearest = KDTree(known.places).query(seeds.points)[1]
            shares = (from_start / totals[:, None]).ravel()[nearest]
            shares = np.where(
                np.vecdot(walker.headings(seeds.points), known.vectors[nearest]) < 0, 1 - shares, shares
            )
            wanted = np.full(len(nearest), length) if length else totals[nearest // (_POINTS - 1)]
            traced = walker(seeds, farthest=(1 + 2 * _SNAP) * wanted.max())
            starts = np.clip(traced.before - shares * wanted, 0, np.maximum(traced.lengths - wanted, 0))
            ends, gap = starts + wanted, 0 if length else _SNAP * wanted
            starts, ends = (
                np.where(starts < gap, 0, starts),
                np.where(traced.lengths - ends < gap, traced.lengths, ends),
            )
            rows = [
                at_arcs(path, np.linspace(a, b, 65))
                for path, a, b in zip(traced.rows, starts, ends, strict=True)
            ]
            return replace(traced, rows=rows, is_whole=ends - starts > _STUB * wanted)

        return trace

    def _agree_with_neighbours(self) -> np.ndarray:
        middles, chords = self.lines[:, _POINTS // 2], unit(self.lines[:, -1] - self.lines[:, 0])
        neighbours = KDTree(middles).query(middles, 10)[1][:, 1:]
        # Across an aponeurosis the neighbours lean the other way, so a third of them are enough.
        return np.quantile(np.abs(np.vecdot(chords[neighbours], chords[:, None])), 0.7, axis=1) > _ASTRAY

    def _extensions(self, end: int, muscle: CellSearch, sheet: Sheet | None) -> Floats:
        """In cm, from one end of each tract to the surface or the sheet; 0 where both are too far."""
        ways = self.lines[:, end] - self.lines[:, 1 if end == 0 else -2]
        shares = np.linspace(0, _EXTENSION, 21)
        points = self.lines[:, end, None] + (_POINTS - 1) * shares[:, None] * ways[:, None]
        starts, stops = points[:, :-1].reshape(-1, 3), points[:, 1:].reshape(-1, 3)
        arrives = ~muscle.walk(stops)[1] | (sheet.is_met(starts, stops) if sheet else False)
        return self.lengths * shares[arrives.reshape(len(ways), -1).argmax(axis=1)]
