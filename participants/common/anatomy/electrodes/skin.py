"""The placer: a grid at an angle to the fibres, rings around the limb, or listed positions, on any skin."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adapter.arrays import Floats
from adapter.text import format_point
from participants.common.anatomy.electrodes.table import grid_names, read_electrodes
from participants.common.anatomy.fibres.bundle import FibreBundle, quantile
from participants.common.anatomy.fibres.field import unit
from participants.common.anatomy.search import SurfaceSearch
from participants.common.anatomy.simplex_meshes import SurfaceMesh
from participants.common.anatomy.ties import TIE, least, principal_axes, steps_over
from participants.common.errors import SettingError
from participants.common.settings.sections.output import USUAL_SPACING, ElectrodeSettings

_STEP, _FARTHEST = 0.1, 1.0
"""In cm: of a walk over the skin, and how far from it a given point may be."""
_SKEW = 0.2
"""In cm: how far the median of the fibres may be from halfway between their extremes, and count as that."""
_ANGLES, _ONE_SIDE = np.linspace(-np.pi, np.pi, 1441), np.cos(np.radians(80))


@dataclass(frozen=True, eq=False)
class Electrodes:
    """Row after row. Each electrode measures the mean over its (electrodes, n, 3) `points`."""

    names: list[str]
    columns: int
    centres: Floats
    points: Floats
    weights: Floats
    """(n,) of the points of any electrode."""

    @property
    def central(self) -> Floats:
        """The centre that is nearest to the middle of all."""
        return self.centres[least(np.linalg.norm(self.centres - self.centres.mean(axis=0), axis=1))]


def disc_rule(radius: float, rings: int, spokes: int) -> tuple[Floats, Floats]:
    """The (n, 2) points and (n,) weights of a Gauss rule for the mean over a disc."""
    squares, weights = np.polynomial.legendre.leggauss(rings)
    polar = radius * np.sqrt((squares[:, None] + 1) / 2) * np.exp(2j * np.pi * np.arange(spokes) / spokes)
    return np.column_stack([polar.real.ravel(), polar.imag.ravel()]), np.repeat(weights, spokes) / (
        2 * spokes
    )


@dataclass(frozen=True, eq=False)
class Target:
    """What a grid lies over: the points of a muscle, or of a pennate one's superficial aponeurosis."""

    fibres: FibreBundle
    points: Floats
    weights: Floats
    axis: Floats
    up: Floats
    """Across the axis, the side to take where several are equally near."""
    is_one_sided: bool = False
    """Whether only the skin on that side is real, since the rest of the body lies on the other."""
    middle: float | None = None
    """The place along the axis that counts as its middle, if that is not the one of its points."""

    @classmethod
    def of(
        cls, fibres: FibreBundle, axis: Floats, facing: Floats, over: SurfaceMesh | None = None
    ) -> "Target":
        """A pennate muscle needs the skin that lies `over` it."""
        points, weights = fibres.points, np.repeat(fibres.areas, fibres.layers)
        if over:
            search = SurfaceSearch(over)

            def depth(ends: Floats) -> float:
                return float(np.median(search.distance(ends[::10])) - 0.05 * ends.mean(axis=0) @ facing)

            points, weights = min(fibres.lines[:, [0, -1]].swapaxes(0, 1), key=depth), fibres.areas
            longest = principal_axes(points)[2]
            axis = longest * np.sign(longest @ axis) if abs(longest @ axis) > 0.7 else axis
        return cls(fibres, points, weights, axis, unit(facing - (facing @ axis) * axis))

    def level(self, fraction: float) -> float:
        """The place along the axis at a fraction of its length."""
        heights = self.points @ self.axis
        halfway = heights.min() + np.ptp(heights) / 2
        # A few long fibres must not draw the grid away from the middle of the others.
        skew = quantile(heights, 0.5, self.weights) - halfway
        middle = halfway + skew - np.clip(skew, -_SKEW, _SKEW) * (not self.is_one_sided)
        marks = [heights.min(), middle if self.middle is None else self.middle, heights.max()]
        return float(np.interp(fraction, [0, 0.5, 1], marks))

    def centre_at(self, level: float) -> Floats:
        """The middle of its points at a place along the axis."""
        apart = np.abs(self.points @ self.axis - level)
        near = apart <= np.quantile(apart, 0.04) + TIE
        centre = np.average(self.points[near], axis=0, weights=self.weights[near])
        return centre + (level - centre @ self.axis) * self.axis


@dataclass(frozen=True, eq=False)
class Skin:
    """The outer surface of an anatomy."""

    surface: SurfaceMesh
    is_passive: np.ndarray
    """Marks the triangles that are not the active muscle's, or all if there are no others."""
    covered: SurfaceMesh
    """The part that is fat or skin, which a grid prefers."""
    limb_axis: Floats
    target: Target

    @cached_property
    def _search(self) -> SurfaceSearch:
        return SurfaceSearch(self.surface)

    def centres(self, settings: ElectrodeSettings) -> tuple[list[str], Floats]:
        """The electrodes' names, and (electrodes, 3) points on the skin. Listed ones are only near it."""
        if settings.positions:
            return read_electrodes(settings, self)
        names = grid_names(settings)
        return names, (self._rings if settings.layout == "rings" else self._grid)(settings).reshape(-1, 3)

    def electrodes(self, settings: ElectrodeSettings) -> Electrodes:
        names, centres = self.centres(settings)
        centres = self.nearest(centres) if settings.positions else centres
        columns = 1 if settings.positions else settings.columns
        if not settings.diameter:
            return Electrodes(names, columns, centres, centres[:, None], np.ones(1))
        offsets, weights = disc_rule(settings.diameter / 2, 3, 8)
        normals = self.normals(centres)
        first = unit(np.cross(normals, np.eye(3)[least(np.abs(normals))]))
        flat = centres[:, None] + offsets @ np.stack([first, np.cross(normals, first)], axis=1)
        points = self.nearest(flat.reshape(-1, 3)).reshape(flat.shape)
        if np.linalg.norm(points - flat, axis=2).max() > max(settings.diameter / 4, _STEP):
            raise SettingError(
                "electrodes.diameter",
                f"a disc of {settings.diameter:g} cm does not lie on this skin.\n"
                "Make it smaller; it is in cm.",
            )
        return Electrodes(names, columns, centres, points, weights)

    def on_skin(self, point: list[float], key: str) -> Floats:
        """The point of the skin that is nearest to one that the user gave."""
        (found,) = self.nearest(np.array([point]))
        if (distance := np.linalg.norm(found - point)) > _FARTHEST:
            raise SettingError(
                key,
                f"this point is {distance:.3g} cm from the skin at {format_point(found)}.\n"
                "Give one on the skin, in cm.",
            )
        return found

    def nearest(self, points: Floats) -> Floats:
        return self._search.nearest(points)[0]

    def normals(self, points: Floats) -> Floats:
        return self.surface.normals[self._search.nearest(points)[1]]

    def offsets(self, settings: ElectrodeSettings) -> list[Floats]:
        """The rows' and columns' distances from the site, in cm. By default they stay over the muscle."""
        target, offsets = self.target, []
        length = 1.6 * min(settings.centre[0], 1 - settings.centre[0]) * np.ptp(target.points @ target.axis)
        width = 0.8 * np.ptp(target.points @ np.cross(target.axis, target.up))
        for direction, (count, room) in enumerate([(settings.rows, length), (settings.columns, width)]):
            spacing = settings.spacings[direction] or min(USUAL_SPACING, room / count)
            offsets.append(settings.shift[direction] + spacing * (np.arange(count) - (count - 1) / 2))
        return offsets

    def site(self, settings: ElectrodeSettings) -> Floats:
        """The centre of a grid before its shift."""
        if settings.position is not None:
            return self.on_skin(settings.position, "electrodes.position")
        centre = self.target.centre_at(self.target.level(settings.centre[0]))
        if self.target.is_one_sided:
            on_side = unit(self.covered.centres - centre) @ self.target.up > _ONE_SIDE
            (point,), _ = SurfaceSearch(self.covered.part(on_side | ~on_side.any())).nearest(
                (centre + 0.02 * self.target.up)[None]
            )
            outline = self._outline(
                self.covered, centre + ((point - centre) @ self.target.axis) * self.target.axis
            )
            nearest = int(least(np.linalg.norm(outline - point, axis=1)))
        else:
            outline = self._outline(self.covered, centre)
            radii = np.linalg.norm(outline - centre, axis=1)
            # The skin that is nearest to the muscle's middle; the preferred side if that is nearly as near.
            nearest = len(radii) // 2 if radii[len(radii) // 2] < 1.1 * radii.min() else int(least(radii))
        return self._around(outline, nearest, np.array([settings.centre[1] - 0.5]))[0]

    def _outline(self, surface: SurfaceMesh, centre: Floats) -> Floats:
        """The outermost points of the cut across the axis through a point, at each of `_ANGLES` about it."""
        segments = surface.cut((surface.points - centre) @ self.target.axis, -1e-9)
        if not len(segments):
            raise SettingError(
                "electrodes.spacing",
                "the electrodes reach beyond the limb's end.\nUse fewer rows, or move them.",
            )
        plane = np.array([self.target.up, np.cross(self.target.axis, self.target.up)])
        starts, stops = ((segments - centre) @ plane.T @ [1, 1j]).T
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
        site, axis, rings = self.site(settings), self.target.axis, []
        mean = self.target.points.mean(axis=0)
        middle = self._outline(self.surface, mean + ((site - mean) @ axis) * axis).mean(axis=0)
        for distance in self.offsets(settings)[0]:
            centre = middle + distance * axis
            outline = self._outline(self.surface, centre)
            start = int((unit(outline - centre) @ (site - middle)).argmax())
            turn = settings.shift[1] / np.linalg.norm(np.diff(outline, axis=0), axis=1).sum()
            rings.append(self._around(outline, start, turn + np.arange(settings.columns) / settings.columns))
        return np.array(rings)

    def _grid(self, settings: ElectrodeSettings) -> Floats:
        site, (along, across) = self.site(settings)[None], self.offsets(settings)
        self._require_room(settings, site[0], along, across)
        normal, points = self.normals(site)[0], self.target.fibres.points
        under = np.argsort(np.linalg.norm(points - site, axis=1))[: max(len(points) // 50, 1)]
        heading = self.target.fibres.tangents.reshape(-1, 3)[under].mean(axis=0)
        heading = heading if np.linalg.norm(np.cross(heading, normal)) > 0.3 else self.target.axis
        heading = unit(heading - (heading @ normal) * normal)
        angle = np.radians(settings.angle)
        heading = np.cos(angle) * heading + np.sin(angle) * np.cross(normal, heading)
        (middles,), (headings,) = self._walk(site, heading[None], along)
        return self._walk(middles, np.cross(self.normals(middles), headings), across)[0]

    def _require_room(self, settings: ElectrodeSettings, site: Floats, along: Floats, across: Floats) -> None:
        """A grid may neither meet itself round the limb, nor be longer than that."""
        axis, mean = self.target.axis, self.target.points.mean(axis=0)
        outline = self._outline(self.surface, mean + ((site - mean) @ axis) * axis)
        girth, length = (
            np.linalg.norm(np.diff(outline, axis=0), axis=1).sum(),
            np.ptp(self.surface.centres @ axis),
        )
        cosine, sine = (abs(function(np.radians(settings.angle))) for function in (np.cos, np.sin))
        for key, sizes in (("spacing", (np.ptp(along), np.ptp(across))), ("shift", np.abs(settings.shift))):
            for way, room, shares in (
                ("round", girth, (sine, cosine)),
                ("along", 1.2 * length, (cosine, sine)),
            ):
                if (span := np.dot(sizes, shares)) >= room:
                    raise SettingError(
                        f"electrodes.{key}",
                        f"the grid reaches {span:.3g} cm {way} a limb that is {girth:.3g} cm round and "
                        f'{length:.3g} cm long.\nThis key is in cm. Lower it, or use layout = "rings".',
                    )

    def _walk(self, starts: Floats, headings: Floats, distances: Floats) -> tuple[Floats, Floats]:
        """(starts, distances, 3) the points on the straightest ways over the skin, and the headings there."""
        found = np.empty((2, len(starts), len(distances), 3))
        for sign in (1, -1):
            points, ahead, done = starts, sign * headings, 0.0
            normals = self.normals(points)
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
                    turned = self.surface.normals[triangles]
                    turn = np.vecdot(ahead, turned) / np.maximum(1 + np.vecdot(normals, turned), 0.1)
                    ahead = unit(ahead - turn[:, None] * (normals + turned))
                    points, normals = later, turned
                found[:, :, index], done = (points, sign * ahead), abs(distances[index])
        return found[0], found[1]
