"""The muscles and the bones of the built-in forearm, from the elbow at z = 0 to the wrist.

The muscles lie side by side in two layers. Angles run from the flexor carpi radialis over the radius and the
extensors to the ulna. docs/gestures.md gives the sources of the values.
"""

from dataclasses import dataclass

import numpy as np

from adapter.arrays import Floats
from participants.common.anatomy.tetrahedral.mesher import LevelSet, Solid
from participants.common.anatomy.tetrahedral.sources.pennate_belly import PennateBelly

COMPARTMENT = "muscle_compartment"
"""The tissue as which all muscles conduct together. Cells for each would make the mesh four times as
large."""
_LENGTH, _FLESHY = 26.0, 0.85
"""In cm, at which the lengths below hold; and the share of it that has muscle."""


@dataclass(frozen=True)
class _Muscle:
    """Angles are in degrees, and lengths in cm."""

    angle: float
    half_angle: float
    belly: tuple[float, float]
    tendon_end: float
    fibre_length: float
    thickness: float
    cover: float = 0.0
    """Of other muscles, between it and the fascia."""


_MUSCLES = {
    "flexor_digitorum_profundus": _Muscle(320, 75, (3, 20), 24, 6.5, 1.05, 1.85),
    "flexor_digitorum_superficialis": _Muscle(350, 55, (2, 21), 25.5, 6.8, 0.85, 0.97),
    "flexor_pollicis_longus": _Muscle(66, 19, (8, 22), 25.5, 4.5, 0.9, 1.12),
    "supinator": _Muscle(172, 34, (1, 9.5), 10.3, 3.0, 0.8, 1.2),
    "abductor_pollicis_longus": _Muscle(182, 36, (11, 21), 25.5, 4.6, 0.8, 1.17),
    "flexor_carpi_radialis": _Muscle(2, 17, (1, 16), 25.5, 6.3, 0.9),
    "pronator_teres": _Muscle(38, 18, (0.8, 12.5), 14, 4.0, 1.1),
    "brachioradialis": _Muscle(80, 23, (0.5, 17), 25, 12.0, 1.0),
    "extensor_carpi_radialis_longus": _Muscle(117, 13, (0.5, 13.5), 25.5, 9.4, 1.15),
    "extensor_carpi_radialis_brevis": _Muscle(146, 15, (1, 17.5), 25.5, 5.9, 1.15),
    "extensor_digitorum": _Muscle(178, 16, (1, 19.5), 25.5, 6.8, 1.15),
    "extensor_digiti_minimi": _Muscle(200, 5, (3, 19), 25.5, 6.0, 0.8),
    "extensor_carpi_ulnaris": _Muscle(220, 14, (1, 19), 25.5, 5.1, 0.9),
    "flexor_carpi_ulnaris": _Muscle(294, 27, (1, 16), 25.5, 5.1, 0.9),
    "palmaris_longus": _Muscle(333, 10, (1, 13), 25.5, 6.4, 0.65),
}


def forearm(radii: tuple[float, float], length: float) -> dict[str, Solid | PennateBelly]:
    """Within a fascia that has these radii at its ends."""
    tissues: dict[str, Solid | PennateBelly] = {
        "wrist_tendons": [],
        COMPARTMENT: [lambda points: points[:, 2] - _FLESHY * length],
    }
    scale, slope = length / _LENGTH, (radii[1] - radii[0]) / length
    for name, muscle in _MUSCLES.items():
        start, end = muscle.belly
        tissues[name] = PennateBelly(
            (radii[0] - muscle.cover, slope),
            (scale * max(start - 1, 0.1), scale * muscle.tendon_end),
            (scale * start, scale * end),
            scale * muscle.fibre_length,
            muscle.thickness / min((end - start) / muscle.fibre_length - 1, 1),
            np.radians(muscle.half_angle),
            np.radians(muscle.angle),
        )
    tissues["radius"] = [_bone(112, (1.9, 1.0), (0.6, 0.8), length)]
    tissues["ulna"] = [_bone(250, (3.0, 1.45), (0.85, 0.5), length)]
    return tissues


def _bone(
    angle: float, distances: tuple[float, float], radii: tuple[float, float], length: float
) -> LevelSet:
    """A cone, by the distances of its two ends from the limb's axis."""

    def level(points: Floats) -> Floats:
        x, y, z = points.T
        centres = np.interp(z, [0, length], distances) * np.exp(1j * np.radians(angle))
        return np.abs(x + 1j * y - centres) - np.interp(z, [0, length], radii)

    return level
