"""The muscles of the built-in limbs, and what a tapered one brings. docs/human.md gives the sources."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

LENGTHS = {"cylinder": 20.0, "upper-arm": 30.0, "thigh": 40.0}
"""In cm."""


@dataclass(frozen=True)
class BuiltInMuscle:
    """The defaults of its keys in [limb.muscles], and of its own tables."""

    action: str
    """Muscles with the same one are synergists."""
    architecture: Mapping[str, Any] = field(default_factory=dict)
    units: Mapping[str, Any] = field(default_factory=dict)
    firing: Mapping[str, Any] = field(default_factory=dict)


_OF_ARM = {"twitch_time": [100.0, 50.0]}
_ARM_RATES = {"min_rate": 9.0, "peak_rate": [36.0, 30.0], "gain": 0.35}
MUSCLES = {
    "upper-arm": {
        "biceps": BuiltInMuscle("flexion", {"tendons": [0.25, 0.25]}, {"count": 400, **_OF_ARM}, _ARM_RATES),
        "brachialis": BuiltInMuscle("flexion", {"fibre_length": 9.0}, {"count": 200, **_OF_ARM}, _ARM_RATES),
        "triceps": BuiltInMuscle("extension", {}, {"count": 400, **_OF_ARM}, _ARM_RATES),
    },
    "thigh": {
        "vastus_lateralis": BuiltInMuscle("extension", {}, {"count": 400, "spread_along": 0.7}),
        "quadriceps": BuiltInMuscle(
            "extension", {"fibre_length": 9.0, "pennation": 12.0}, {"count": 300, "spread_along": 1.0}
        ),
        "hamstrings": BuiltInMuscle("flexion", {}, {"count": 400}),
    },
}
"""The first of a limb is its usual active one."""
