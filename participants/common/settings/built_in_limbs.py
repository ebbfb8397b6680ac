"""The built-in limbs' muscles, and the defaults that a tapered one brings. See docs/human.md."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

type Keys = Mapping[str, Any]


@dataclass(frozen=True)
class BuiltInMuscle:
    """The defaults of its keys in [limb.muscles], and of its own tables."""

    action: str
    """Muscles with the same one are synergists."""
    units: Keys
    firing: Keys = field(default_factory=dict)
    architecture: Keys = field(default_factory=dict)


@dataclass(frozen=True)
class BuiltInLimb:
    length: float
    """In cm."""
    muscles: Mapping[str, BuiltInMuscle] = field(default_factory=dict)
    """The first is the usual active one."""
    cover: Keys = field(default_factory=dict)
    """The defaults of [limb] in which it differs from a thigh."""


STRAP = {"reference": "end"}
"""Of [electrodes]. A lone muscle's end would be a poor place for it, so this is no default of the preset."""
_ARM_UNITS = {"count": 400, "twitch_time": [100.0, 50.0]}
_ARM_RATES = {"min_rate": 9.0, "peak_rate": [36.0, 30.0], "gain": 0.35}
LIMBS = {
    "cylinder": BuiltInLimb(20.0),
    "upper-arm": BuiltInLimb(
        30.0,
        {
            "biceps": BuiltInMuscle("flexion", _ARM_UNITS, _ARM_RATES, {"tendons": [0.25, 0.25]}),
            "brachialis": BuiltInMuscle(
                "flexion", _ARM_UNITS | {"count": 200}, _ARM_RATES, {"fibre_length": 9.0}
            ),
            "triceps": BuiltInMuscle("extension", _ARM_UNITS, _ARM_RATES),
        },
        {"fat_thickness": 0.4},
    ),
    "thigh": BuiltInLimb(
        40.0,
        {
            "vastus_lateralis": BuiltInMuscle("extension", {"count": 400, "spread_along": 1.0}),
            "quadriceps": BuiltInMuscle(
                "extension", {"count": 300, "spread_along": 1.0}, {}, {"fibre_length": 9.0, "pennation": 12.0}
            ),
            "hamstrings": BuiltInMuscle("flexion", {"count": 400}),
        },
    ),
}
