"""A built-in unipennate muscle, whose shape and fibres are both known in closed form.

Its fibres begin on a superficial aponeurosis and sink to a deep one. Where the first ends, the second rises
to meet the tendon, and the last fibres run along the surface, as at the knee's end of a vastus lateralis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from adapter.arrays import Floats
from participants.common.anatomy.fibres.bundle import FibreBundle, evenly_spread
from participants.common.anatomy.fibres.field import unit
from participants.common.anatomy.fibres.paths import POINTS

_BEND, _ROUNDING = 0.1, 0.1
"""Shares of the fibres' length: over which they turn to the surface, and by which the belly is smoothed."""
_ZONE = 0.7
"""In fibres' lengths, from the belly's end to the middles of the fibres in its outer fifth."""
_TENDON_DEPTH, _TENDON_WIDTH = 0.16, 0.25
"""Shares of the belly's."""
_PATHS_A_CM2, _FEWEST_PATHS = 100, 300


@dataclass(frozen=True, eq=False)
class PennateBelly:
    """It runs along z, under a cone about that axis. Lengths are in cm, and angles in radians."""

    cone: tuple[float, float]
    """The radius of its outer face at z = 0, and the slope."""
    tips: tuple[float, float]
    """The z of the tendons' ends."""
    belly: tuple[float, float]
    """That of the first fibre's start, and of the last one's end."""
    fibre_length: float
    thickness: float
    """How deep a fibre would sink over its length."""
    half_angle: float
    angle: float = 0.0
    """Of its middle, from the x axis."""

    @property
    def zone(self) -> float:
        """The z of the junctions that are nearest to the surface."""
        return self.belly[1] - _ZONE * self.fibre_length

    @property
    def volume(self) -> float:
        """With the tendons."""
        across, z = np.linspace(-0.995, 0.995, 200)[:, None], self._heights
        depths = self._thickness_at(across) * self._depths
        sections = 2 * self._half_angle_at(z) * (depths * (self._radius_at(z) - depths / 2)).mean(axis=0)
        return float(np.trapezoid(sections, z))

    def outer_face(self, points: Floats) -> Floats:
        """A level set."""
        return -self._coordinates(points)[0]

    def deep_face(self, points: Floats) -> Floats:
        """The same, with its sides."""
        depth, across, z = self._coordinates(points)
        thickness = self.thickness * self._outline(z)
        return np.hypot(depth, thickness * across**3) - thickness

    def holds(self, points: Floats) -> np.ndarray:
        is_between = (self.tips[0] <= points[:, 2]) & (points[:, 2] <= self.tips[1])
        return is_between & (self.outer_face(points) <= 0) & (self.deep_face(points) <= 0)

    def fibres(self, most: int) -> FibreBundle:
        """A small muscle needs fewer paths."""
        area = self._spread(_FEWEST_PATHS).areas.sum()
        return self._spread(min(most, max(round(_PATHS_A_CM2 * area), _FEWEST_PATHS)))

    def line_of_action(self, points: Floats) -> Floats:
        """(n, 3) unit vectors along the lines that keep their shares of the belly's depth and width."""
        depth, across, z = self._coordinates(points)
        before, after = (
            self._points(depth * self._outline(z + step) / self._outline(z), across, z + step)
            for step in (-0.01, 0.01)
        )
        return unit(after - before)

    def _spread(self, count: int) -> FibreBundle:
        """A fibre is known by its place across, and by how far the first one has sunk where it begins."""
        sinking, (places, shares) = self._sinking(self._heights), evenly_spread(count, 0.5).T[..., None]
        across, sunk = 2 * places - 1, shares * sinking[-1]
        z = np.interp(sunk, sinking, self._heights) + np.linspace(0, self.fibre_length, POINTS)
        depths = (self._sinking(z) - sunk).clip(0, self._outline(z)) * self._thickness_at(across)
        widths = 2 * self._half_angle_at(z) * (self._radius_at(z) - depths)
        sections = widths.mean(axis=1) * self._thickness_at(across[:, 0]) * sinking[-1] / count
        return FibreBundle.of(self._points(depths, across, z), sections * self.fibre_length)

    def _coordinates(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The depth under the cone, the place across from -1 to 1, and z."""
        x, y, z = points.T
        turned = (x + 1j * y) * np.exp(-1j * self.angle)
        return self._radius_at(z) - np.abs(turned), np.angle(turned) / self._half_angle_at(z), z

    def _points(self, depth: Floats, across: Floats, z: Floats) -> Floats:
        radii, angles = self._radius_at(z) - depth, self.angle + across * self._half_angle_at(z)
        return np.stack([radii * np.cos(angles), radii * np.sin(angles), z], axis=-1)

    def _sinking(self, z: Floats) -> Floats:
        """How deep the first fibre would lie if it went on, as a share of the thickness."""
        way, last = (z - self.belly[0]) / self.fibre_length, np.ptp(self.belly) / self.fibre_length - 1
        bent = (way - last + _BEND).clip(0, _BEND)
        return np.minimum(way, last) - bent**2 / (2 * _BEND)

    def _radius_at(self, z: Floats) -> Floats:
        return self.cone[0] + self.cone[1] * z

    def _thickness_at(self, across: Floats) -> Floats:
        return self.thickness * np.sqrt(1 - across**6)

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
        return gaussian_filter1d(depths.clip(_TENDON_DEPTH * depths.max()), width, mode="nearest")
