"""Built-in limbs about the z axis: the layered cylinder, an upper arm, a thigh and a forearm.

The last three are idealised adults. Their sizes are recalled or tuned, and come from no measured subject. The
muscle of interest faces the x axis.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from adapter.arrays import Floats
from participants.common.anatomy.tetrahedral.mesher import LevelSet, Solid
from participants.common.anatomy.tetrahedral.sources.forearm import COMPARTMENT, forearm
from participants.common.anatomy.tetrahedral.sources.level_sets import Solids, offset
from participants.common.anatomy.tetrahedral.sources.pennate_belly import PennateBelly
from participants.common.errors import SettingError
from participants.common.settings.sections.limb import LimbShape

type Pair = tuple[float, float]

_TENDON_LENGTH, _TENDON_WIDTH = 0.04, 0.2
"""Shares of a spindle's length and width."""


@dataclass(frozen=True)
class _Spindle:
    """Ellipses in x and y that shrink to a tendon at each end."""

    span: Pair
    """As shares of the limb's length."""
    axis: Pair
    """The x of its two ends, in cm."""
    radii: Pair
    bluntness: float
    """The higher, the nearer to the ends the belly tapers."""

    def solid(self, length: float) -> Solid:
        (start, end), (thickness, width) = self.span, self.radii

        def sides(points: Floats) -> Floats:
            x, y, z = points.T
            way = (z / length - start) / (end - start)
            taper = np.cos(np.pi * ((way - _TENDON_LENGTH) / (1 - 2 * _TENDON_LENGTH)).clip(0, 1)) ** 2
            size = 1 - (1 - _TENDON_WIDTH) * taper**self.bluntness
            return np.hypot(x - np.interp(way, [0, 1], self.axis), y * thickness / width) - thickness * size

        return [sides, *_between(start * length, end * length)]


def built_in(shape: LimbShape, fat: float, skin: float, apart: Collection[str | None] = ()) -> Solids:
    """`fat` and `skin` are the thicknesses on all but the cylinder, in cm.

    In a compartment, only the muscles that are wanted `apart` have cells of their own.
    """
    tissues: dict[str, Solid]
    length, bellies = shape.extent, {}
    if shape.radii:
        by_size = sorted(shape.radii.items(), key=lambda item: -item[1])
        tissues, radius = {name: [_tube(r, r, length)] for name, r in by_size}, by_size[0][1]
    else:
        radius, distal, inside = _LIMBS[shape.shape, shape.tapered]
        scale = _scale(shape, 0.75 * radius + 0.25 * distal, fat + skin)
        fascia = _tube(scale * radius, scale * distal, length)
        tissues = {"skin": [offset(fascia, fat + skin)]} if skin else {}
        tissues |= {"fat": [offset(fascia, fat)]} if fat else {}
        for name, part in inside((radius, distal), length).items():
            if isinstance(part, PennateBelly):
                cone = scale * part.cone[0], scale * part.cone[1]
                belly = bellies[name] = replace(part, cone=cone, thickness=scale * part.thickness)
                solid = [belly.outer_face, belly.deep_face, *_between(*belly.tips)]
                tissues[name] = (
                    solid if name in apart or COMPARTMENT not in tissues else [_plane([0, 0, 0], -99)]
                )
            else:
                tissues[name] = [fascia] * (name != "bone") + [_widened(surface, scale) for surface in part]
        radius = scale * radius + fat + skin
    box = np.array([[-1.03 * radius] * 2 + [0], [1.03 * radius] * 2 + [length]])
    return Solids(list(tissues.items()), box, np.eye(3), bellies=bellies)


def _scale(shape: LimbShape, usual: float, cover: float) -> float:
    """Of the cross-section, whose fascia has a `usual` radius where the girth is taken."""
    scale = (shape.girth / (2 * np.pi) - cover) / usual if shape.girth else 1.0
    if not 0.4 <= scale <= 2:
        raise SettingError(
            "limb.geometry.girth",
            f"the muscles would be {max(scale, 0):.0%} as wide as usual under this fat and skin.\n"
            f"Give a girth nearer to {2 * np.pi * (usual + cover):.0f} cm.",
        )
    return scale


def _widened(surface: LevelSet, scale: float) -> LevelSet:
    return lambda points: scale * surface(points / [scale, scale, 1])


type _Inside = dict[str, Solid | PennateBelly]
"""The tissues within the fascia. A later one replaces an earlier one where they overlap."""


def _upper_arm(_: Pair, length: float) -> _Inside:
    def spindle(points: Floats) -> Floats:
        x, y, z = points.T
        width = 0.2 + 0.8 * np.sin(np.pi * ((z / length - 0.12) / 0.8).clip(0, 1)) ** 1.5
        return 1.7 * (np.hypot((x - 2.5) / 1.7, y / 2.3) - width)

    return {
        "triceps": [],
        "brachialis": [_plane([-1, 0, 0], 0.3)],
        "biceps": [spindle, *_between(0.08 * length, 0.96 * length)],
        "bone": [_tube(1.05, 1.05, length, x=-0.4)],
    }


def _thigh(radii: Pair, length: float) -> _Inside:
    def deep_face(points: Floats) -> Floats:
        return -_tube(*radii, length)(points) - 2.4

    sides = [_plane([-np.sin(0.75), side * np.cos(0.75), 0], 0) for side in (-1, 1)]
    return {
        "hamstrings": [],
        "quadriceps": [_plane([-1, 0, 0], 1.0)],
        "vastus_lateralis": [*sides, *_between(0.25 * length, 0.75 * length), deep_face],
        "bone": [_tube(1.45, 1.45, length, x=1.0)],
    }


def _tapered_arm(_: Pair, length: float) -> _Inside:
    return {
        "inner_fat": [],
        "triceps": _Spindle((0.0, 0.98), (-2.8, -2.6), (2.6, 4.6), 2.5).solid(length),
        "brachialis": _Spindle((0.3, 1.0), (0.6, 0.9), (1.7, 4.0), 2.5).solid(length),
        "biceps": _Spindle((0.12, 0.94), (2.7, 2.1), (2.2, 3.4), 1.3).solid(length),
        "bone": [_tube(1.05, 1.05, length, x=-0.8)],
    }


def _tapered_thigh(radii: Pair, length: float) -> _Inside:
    fascia = radii[0], (radii[1] - radii[0]) / length
    tips, belly = (0.01 * length, 0.92 * length), (0.04 * length, 0.8 * length)
    return {
        "inner_fat": [],
        "hamstrings": _Spindle((0.0, 0.95), (-4.0, -3.2), (5.0, 7.0), 1.7).solid(length),
        "quadriceps": _Spindle((0.03, 1.0), (3.0, 3.0), (4.4, 7.6), 2.5).solid(length),
        "vastus_lateralis": PennateBelly(fascia, tips, belly, 0.245 * length, 3.3, 0.75),
        "bone": [_tube(1.45, 1.45, length, x=0.5)],
    }


_LIMBS = {
    ("upper-arm", False): (4.2, 3.6, _upper_arm),
    ("thigh", False): (7.8, 6.2, _thigh),
    ("upper-arm", True): (4.9, 4.0, _tapered_arm),
    ("thigh", True): (8.2, 5.2, _tapered_thigh),
    ("forearm", True): (4.3, 2.2, forearm),
}
"""By the shape and whether it is tapered: the fascia's radii at both ends, and what lies inside."""


def _between(start: float, end: float) -> Solid:
    return [_plane([0, 0, -1], -start), _plane([0, 0, 1], end)]


def _tube(first: float, last: float, length: float, x: float = 0.0) -> LevelSet:
    """A cone along z, whose radius goes from `first` to `last`."""
    return lambda points: (
        np.hypot(points[:, 0] - x, points[:, 1]) - first - (last - first) * points[:, 2] / length
    )


def _plane(normal: list[float], distance: float) -> LevelSet:
    return lambda points: points @ np.array(normal, float) - distance
