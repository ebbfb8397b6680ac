"""Electrodes on a limb's skin: a grid at an angle to the fibres, rings around the limb, or listed
positions."""

import numpy as np

from adapter.arrays import Floats
from adapter.text import format_point
from participants.common.anatomy.electrode_table import read_electrodes
from participants.common.anatomy.electrodes import USUAL_SPACING, disc_rule, grid_names
from participants.common.anatomy.fibre_bundle import FibreBundle
from participants.common.anatomy.limb.model import Electrodes
from participants.common.anatomy.search import SurfaceSearch
from participants.common.anatomy.simplex_meshes import SurfaceMesh
from participants.common.anatomy.ties import TIE, least, principal_axes, steps_over
from participants.common.errors import SettingError
from participants.common.settings.sections.output import ElectrodeSettings

_STEP, _FARTHEST = 0.1, 1.0
"""In cm: of a walk over the skin, and how far from it a given point may be."""
_ANGLES = np.linspace(-np.pi, np.pi, 1441)


class Skin:
    """The limb's outer `surface`, of which the part that is `covered` by fat or skin is preferred.

    `axis` runs along the active muscle. `facing` is the side to take where several are equally near it.
    """

    def __init__(
        self,
        surface: SurfaceMesh,
        covered: np.ndarray,
        fibres: FibreBundle,
        axis: Floats,
        facing: Floats,
        is_pennate: bool,
    ) -> None:
        self._search, self._fibres = SurfaceSearch(surface), fibres
        self._covered = (
            surface.part(covered) if surface.areas[covered].sum() > 0.05 * surface.areas.sum() else surface
        )
        self._points, self._weights = fibres.points, np.repeat(fibres.areas, fibres.layers)
        """What the electrodes lie over: the muscle, or a pennate one's superficial aponeurosis."""
        if is_pennate:
            search = SurfaceSearch(self._covered)
            self._points = min(
                fibres.lines[:, [0, -1]].swapaxes(0, 1),
                key=lambda ends: np.median(search.distance(ends[::10])) - 0.05 * ends.mean(axis=0) @ facing,
            )
            longest, self._weights = principal_axes(self._points)[2], fibres.areas
            axis = longest * np.sign(longest @ axis) if abs(longest @ axis) > 0.7 else axis
        self._axis, self._up = axis, _unit(facing - (facing @ axis) * axis)

    def electrodes(self, settings: ElectrodeSettings) -> Electrodes:
        if settings.positions:
            listed, points = read_electrodes(settings, self.nearest)
            names, centres = np.array(listed)[:, None], self.nearest(points)
        else:
            names = grid_names(settings)
            centres = (self._rings if settings.layout == "rings" else self._grid)(settings).reshape(-1, 3)
        if not settings.diameter:
            return Electrodes(names, centres, centres[:, None], np.ones(1))
        offsets, weights = disc_rule(settings.diameter / 2, 3, 8)
        normals = self._normals(centres)
        first = _unit(np.cross(normals, np.eye(3)[least(np.abs(normals))]))
        flat = centres[:, None] + offsets @ np.stack([first, np.cross(normals, first)], axis=1)
        return Electrodes(names, centres, self.nearest(flat.reshape(-1, 3)).reshape(flat.shape), weights)

    def nearest(self, points: Floats) -> Floats:
        return self._search.nearest(points)[0]

    def _normals(self, points: Floats) -> Floats:
        return self._search.surface.normals[self._search.nearest(points)[1]]

    def _spacings(self, settings: ElectrodeSettings) -> list[float]:
        """Along and across. By default the grid stays over the muscle."""
        given = settings.spacing if isinstance(settings.spacing, list) else [settings.spacing] * 2
        room = 1.6 * min(settings.centre[0], 1 - settings.centre[0]) * np.ptp(self._points @ self._axis)
        width = 0.8 * np.ptp(self._points @ np.cross(self._axis, self._up))
        return [
            given[0] or min(USUAL_SPACING, room / settings.rows),
            given[1] or min(USUAL_SPACING, width / settings.columns),
        ]

    def site(self, settings: ElectrodeSettings) -> Floats:
        """The centre of a grid."""
        if settings.position is not None:
            return on_skin(self._search, settings.position, "electrodes.position")
        heights = self._points @ self._axis
        level = heights.min() + settings.centre[0] * np.ptp(heights)
        near = np.abs(heights - level) <= np.quantile(np.abs(heights - level), 0.04) + TIE
        centre = np.average(
            self._points[near],
            axis=0,
            weights=self._weights[near],
        )
        centre += (level - centre @ self._axis) * self._axis
        outline = self._outline(self._covered, centre)
        radii = np.linalg.norm(outline - centre, axis=1)
        # The skin that is nearest to the muscle's middle; the preferred side if that is nearly as near.
        nearest = len(radii) // 2 if radii[len(radii) // 2] < 1.1 * radii.min() else int(least(radii))
        return self._around(outline, nearest, np.array([settings.centre[1] - 0.5]))[0]

    def _outline(self, surface: SurfaceMesh, centre: Floats) -> Floats:
        """The outermost points of the cut across the axis through a point, at each of `_ANGLES` about it."""
        corners = surface.points[surface.triangles] - centre
        heights = corners @ self._axis + 1e-9
        after, later = np.roll(corners, -1, axis=1), np.roll(heights, -1, axis=1)
        crosses = heights * later < 0
        if not crosses.any():
            raise SettingError(
                "electrodes.spacing",
                "the electrodes reach beyond the limb's end.\nUse fewer rows, or move them.",
            )
        shares = (heights[crosses] / (heights - later)[crosses])[:, None]
        plane = np.array([self._up, np.cross(self._axis, self._up)])
        starts, stops = (
            ((corners[crosses] + shares * (after - corners)[crosses]) @ plane.T @ [1, 1j]).reshape(-1, 2).T
        )
        rays = np.exp(1j * _ANGLES)[:, None]
        a, b = starts / rays, stops / rays
        hits = (a.imag * b.imag <= 0) & (a.imag != b.imag)
        radii = np.where(
            hits, (a.real * b.imag - b.real * a.imag) / np.where(hits, b.imag - a.imag, 1), 0
        ).max(axis=1)
        found = np.interp(_ANGLES, _ANGLES[radii > 0], radii[radii > 0], period=2 * np.pi)
        return centre + found[:, None] * (np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) @ plane)

    def _around(self, outline: Floats, start: int, shares: Floats) -> Floats:
        """The points at some shares of the way round from one of the outline's."""
        arcs = np.append(0, np.linalg.norm(np.diff(outline, axis=0), axis=1).cumsum())
        wanted = (arcs[start] + shares * arcs[-1]) % arcs[-1]
        return self.nearest(np.column_stack([np.interp(wanted, arcs, x) for x in outline.T]))

    def _rings(self, settings: ElectrodeSettings) -> Floats:
        site, surface, rings = self.site(settings), self._search.surface, []
        middle = self._outline(
            surface,
            self._points.mean(axis=0) + ((site - self._points.mean(axis=0)) @ self._axis) * self._axis,
        ).mean(axis=0)
        for distance in self._spacings(settings)[0] * (np.arange(settings.rows) - (settings.rows - 1) / 2):
            outline = self._outline(surface, middle + distance * self._axis)
            start = int((_unit(outline - middle - distance * self._axis) @ (site - middle)).argmax())
            rings.append(self._around(outline, start, np.arange(settings.columns) / settings.columns))
        return np.array(rings)

    def _grid(self, settings: ElectrodeSettings) -> Floats:
        site, (along, across) = self.site(settings)[None], self._spacings(settings)
        normal, points = self._normals(site)[0], self._fibres.points
        under = np.argsort(np.linalg.norm(points - site, axis=1))[: max(len(points) // 50, 1)]
        heading = self._fibres.tangents.reshape(-1, 3)[under].mean(axis=0)
        heading = heading if np.linalg.norm(np.cross(heading, normal)) > 0.3 else self._axis
        heading = _unit(heading - (heading @ normal) * normal)
        angle = np.radians(settings.angle)
        heading = np.cos(angle) * heading + np.sin(angle) * np.cross(normal, heading)
        middles, headings = self._walk(
            site, heading[None], along * (np.arange(settings.rows) - (settings.rows - 1) / 2)
        )
        sideways = np.cross(self._normals(middles[0]), headings[0])
        return self._walk(
            middles[0], sideways, across * (np.arange(settings.columns) - (settings.columns - 1) / 2)
        )[0]

    def _walk(self, starts: Floats, headings: Floats, distances: Floats) -> tuple[Floats, Floats]:
        """(starts, distances, 3) the points on the straightest ways over the skin, and the headings there."""
        found = np.empty((2, len(starts), len(distances), 3))
        for sign in (1, -1):
            points, ahead, done = starts, sign * headings, 0.0
            normals = self._normals(points)
            for index in np.flatnonzero(sign * distances >= 0)[::sign]:
                count = int(steps_over(abs(distances[index]) - done, _STEP))
                for step in [(abs(distances[index]) - done) / max(count, 1)] * count:
                    later, triangles = self._search.nearest(points + step * ahead)
                    if (stuck := np.linalg.norm(later - points, axis=1) < 0.4 * step).any():
                        raise SettingError(
                            "electrodes.spacing",
                            f"the grid reaches over an edge of the skin, at {format_point(later[stuck][0])} "
                            "cm.\n"
                            "Use fewer electrodes or a smaller spacing, or move the grid.",
                        )
                    # The heading turns as the normal does, which makes the way a geodesic.
                    turned = self._search.surface.normals[triangles]
                    ahead = _unit(
                        ahead
                        - (np.vecdot(ahead, turned) / np.maximum(1 + np.vecdot(normals, turned), 0.1))[
                            :, None
                        ]
                        * (normals + turned)
                    )
                    points, normals = later, turned
                found[:, :, index], done = (points, sign * ahead), abs(distances[index])
        return found[0], found[1]


def on_skin(search: SurfaceSearch, point: list[float], key: str) -> Floats:
    """The point of the skin that is nearest to one that the user gave."""
    (found,), _ = search.nearest(np.array([point]))
    if (distance := np.linalg.norm(found - point)) > _FARTHEST:
        raise SettingError(
            key,
            f"this point is {distance:.3g} cm from the skin at {format_point(found)}.\n"
            "Give one on the skin, in cm.",
        )
    return found


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
