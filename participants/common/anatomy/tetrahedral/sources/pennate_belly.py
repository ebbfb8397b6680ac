"""A built-in unipennate muscle under the fascia, whose shape and fibres are both known in closed form.

Its fibres begin on a superficial aponeurosis and sink to a deep one. Where the first ends, the second rises
to meet the tendon, and the last fibres run along the surface, as at the knee's end of a vastus lateralis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from adapter.arrays import Floats
from participants.common.anatomy.fibres.paths import POINTS, Traced
from participants.common.anatomy.fibres.seeds import Seeds

_BEND, _ROUNDING = 0.1, 0.1
"""Shares of the fibres' length: over which they turn to the surface, and by which the belly is smoothed."""
_ZONE = 0.7
"""In fibres' lengths, from the belly's end to the middles of the fibres in its outer fifth."""
_TENDON_DEPTH, _TENDON_WIDTH = 0.16, 0.25
"""Shares of the belly's."""


@dataclass(frozen=True, eq=False)
class PennateBelly:
    """It runs along z and faces the x axis. Lengths are in cm."""

    fascia: tuple[float, float]
    """The radius at z = 0, and its slope."""
    tips: tuple[float, float]
    """The z of the tendons' ends."""
    belly: tuple[float, float]
    """That of the first fibre's start, and of the last one's end."""
    fibre_length: float
    thickness: float
    half_angle: float

    @property
    def zone(self) -> float:
        """The z of the junctions that are nearest to the surface."""
        return self.belly[1] - _ZONE * self.fibre_length

    def level(self, points: Floats) -> Floats:
        """Of its deep face and its sides."""
        depth, across, z = self._coordinates(points)
        thickness = self.thickness * self._outline(z)
        return np.hypot(depth, thickness * across**3) - thickness

    def is_fleshy(self, points: Floats) -> np.ndarray:
        """Whether points of the muscle are in its fibres, and not in a tendon."""
        sunk = self._start_of_fibre(points)
        latest = self._sinking(points[:, 2] - self.fibre_length)
        return (sunk >= np.maximum(latest, 0)) & (points[:, 2] <= self.belly[1])

    def trace(self, seeds: Seeds) -> Traced:
        sunk, (_, across, heights) = self._start_of_fibre(seeds.points), self._coordinates(seeds.points)
        starts = np.interp(sunk, self._sinking(self._heights), self._heights)
        starts = np.minimum(starts, self.belly[1] - self.fibre_length)
        z = starts[:, None] + np.linspace(0, self.fibre_length, POINTS)
        shares = (self._sinking(z) - sunk[:, None]).clip(0, self._outline(z))
        radii = self.fascia[0] + self.fascia[1] * z - shares * self._thickness_at(across)[:, None]
        angles = across[:, None] * self._half_angle_at(z)
        rows = np.stack([radii * np.cos(angles), radii * np.sin(angles), z, np.ones_like(z)], axis=-1)
        before = heights - starts
        return Traced(list(rows), self.is_fleshy(seeds.points), before, self.fibre_length - before)

    def _coordinates(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The depth under the fascia, the place across from -1 to 1, and z."""
        x, y, z = points.T
        depth = self.fascia[0] + self.fascia[1] * z - np.hypot(x, y)
        return depth, np.arctan2(y, x) / self._half_angle_at(z), z

    def _sinking(self, z: Floats) -> Floats:
        """How deep the first fibre would lie if it went on, as a share of the thickness."""
        way, last = (z - self.belly[0]) / self.fibre_length, np.ptp(self.belly) / self.fibre_length - 1
        bent = (way - last + _BEND).clip(0, _BEND)
        return np.minimum(way, last) - bent**2 / (2 * _BEND)

    def _start_of_fibre(self, points: Floats) -> Floats:
        """For the fibre through each point, the `_sinking` where it leaves the surface."""
        depth, across, z = self._coordinates(points)
        return self._sinking(z) - depth.clip(0) / self._thickness_at(across)

    def _thickness_at(self, across: Floats) -> Floats:
        return self.thickness * np.sqrt((1 - across**6).clip(1e-6))

    def _half_angle_at(self, z: Floats) -> Floats:
        way = ((z - self.tips[0]) / (self.tips[1] - self.tips[0])).clip(0, 1)
        return self.half_angle * (1 - (1 - _TENDON_WIDTH) * (2 * way - 1) ** 4)

    def _outline(self, z: Floats) -> Floats:
        """The belly's depth, as a share of the thickness."""
        return np.interp(z, self._heights, self._depths)

    @cached_property
    def _heights(self) -> Floats:
        return np.linspace(self.tips[0], self.tips[1], 1000)

    @cached_property
    def _depths(self) -> Floats:
        z = self._heights
        depths = self._sinking(z) - self._sinking(z - self.fibre_length).clip(0)
        width = _ROUNDING * self.fibre_length / (z[1] - z[0])
        return gaussian_filter1d(depths.clip(_TENDON_DEPTH), width, mode="nearest")
