"""Built-in limbs about the z axis: the layered cylinder, an upper arm and a thigh.

The arm and the thigh are idealised adults. Their sizes are recalled, and come from no measured subject. The
muscle of interest faces the x axis.
"""

import numpy as np

from adapter.arrays import Floats
from participants.common.anatomy.tetrahedral.mesher import LevelSet, Solid
from participants.common.anatomy.tetrahedral.sources.level_sets import Solids, offset
from participants.common.settings.sections.limb import LimbShape


def built_in(shape: LimbShape, fat: float, skin: float) -> Solids:
    """`fat` and `skin` are the thicknesses on the arm and the thigh, in cm."""
    tissues: dict[str, Solid]
    length = shape.extent
    if shape.radii:
        by_size = sorted(shape.radii.items(), key=lambda item: -item[1])
        tissues, radius = {name: [_tube(r, r, length)] for name, r in by_size}, by_size[0][1]
    else:
        radius, distal = (4.2, 3.6) if shape.shape == "upper-arm" else (7.8, 6.2)
        fascia = _tube(radius, distal, length)
        tissues = {"skin": [offset(fascia, fat + skin)]} if skin else {}
        tissues |= {"fat": [offset(fascia, fat)]} if fat else {}
        tissues |= (_upper_arm if shape.shape == "upper-arm" else _thigh)(fascia, length)
        radius += fat + skin
    return Solids(
        list(tissues.items()),
        np.array([[-1.03 * radius] * 2 + [0], [1.03 * radius] * 2 + [length]]),
        np.eye(3),
    )


def _upper_arm(fascia: LevelSet, length: float) -> dict[str, Solid]:
    def spindle(points: Floats) -> Floats:
        x, y, z = points.T
        width = 0.2 + 0.8 * np.sin(np.pi * ((z / length - 0.12) / 0.8).clip(0, 1)) ** 1.5
        return 1.7 * (np.hypot((x - 2.5) / 1.7, y / 2.3) - width)

    return {
        "triceps": [fascia],
        "brachialis": [fascia, _plane([-1, 0, 0], 0.3)],
        "biceps": [fascia, spindle, _plane([0, 0, -1], -0.08 * length), _plane([0, 0, 1], 0.96 * length)],
        "bone": [_tube(1.05, 1.05, length, x=-0.4)],
    }


def _thigh(fascia: LevelSet, length: float) -> dict[str, Solid]:
    def deep_face(points: Floats) -> Floats:
        return -fascia(points) - 2.4

    sides = [_plane([-np.sin(0.75), side * np.cos(0.75), 0], 0) for side in (-1, 1)]
    ends = _plane([0, 0, -1], -0.25 * length), _plane([0, 0, 1], 0.75 * length)
    return {
        "hamstrings": [fascia],
        "quadriceps": [fascia, _plane([-1, 0, 0], 1.0)],
        "vastus_lateralis": [fascia, *sides, *ends, deep_face],
        "bone": [_tube(1.45, 1.45, length, x=1.0)],
    }


def _tube(first: float, last: float, length: float, x: float = 0.0) -> LevelSet:
    """A cone along z, whose radius goes from `first` to `last`."""
    return lambda points: (
        np.hypot(points[:, 0] - x, points[:, 1]) - first - (last - first) * points[:, 2] / length
    )


def _plane(normal: list[float], distance: float) -> LevelSet:
    return lambda points: points @ np.array(normal, float) - distance
