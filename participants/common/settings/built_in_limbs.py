"""The built-in limbs' muscles, and the defaults that a tapered one brings. See docs/human.md."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

type Keys = Mapping[str, Any]


@dataclass(frozen=True)
class BuiltInMuscle:
    """The defaults of its keys in [limb.muscles], and of its own tables."""

    action: str | None
    """Muscles with the same one are synergists. One without any always has its pool."""
    units: Keys
    firing: Keys = field(default_factory=dict)
    architecture: Keys = field(default_factory=dict)


@dataclass(frozen=True)
class BuiltInLimb:
    length: float
    """In cm."""
    muscles: Mapping[str, BuiltInMuscle] = field(default_factory=dict)
    """The first is the usual active one."""
    defaults: Mapping[str, Keys] = field(default_factory=dict)
    """By table: those in which it differs from a thigh."""
    gestures: Mapping[str, Mapping[str, float]] = field(default_factory=dict)


STRAP = {"reference": "end"}
"""Of [electrodes]. A lone muscle's end would be a poor place for it, so this is no default of the preset."""
_ARM_UNITS = {"count": 400, "twitch_time": [100.0, 50.0]}
_ARM_RATES = {"min_rate": 9.0, "peak_rate": [36.0, 30.0], "gain": 0.35}
_FOREARM = {
    "FCR": ("flexor_carpi_radialis", 150),
    "PL": ("palmaris_longus", 80),
    "FCU": ("flexor_carpi_ulnaris", 200),
    "FDS": ("flexor_digitorum_superficialis", 200),
    "FDP": ("flexor_digitorum_profundus", 120),
    "FPL": ("flexor_pollicis_longus", 60),
    "PT": ("pronator_teres", 120),
    "BR": ("brachioradialis", 120),
    "ECRL": ("extensor_carpi_radialis_longus", 120),
    "ECRB": ("extensor_carpi_radialis_brevis", 150),
    "ED": ("extensor_digitorum", 150),
    "EDM": ("extensor_digiti_minimi", 40),
    "ECU": ("extensor_carpi_ulnaris", 150),
    "APL": ("abductor_pollicis_longus", 60),
    "SUP": ("supinator", 60),
}
"""The name and the number of units."""
_GESTURES: dict[str, dict[str, float]] = {
    "rest": {},
    "flexion": {"FCR": 0.3, "FCU": 0.3, "PL": 0.25, "FDS": 0.12, "ECRB": 0.04, "ECU": 0.04},
    "extension": {"ECRB": 0.3, "ECRL": 0.25, "ECU": 0.2, "ED": 0.2, "FCR": 0.04, "FCU": 0.04},
    "radial_deviation": {"ECRL": 0.3, "ECRB": 0.2, "FCR": 0.15, "APL": 0.3, "ED": 0.1, "ECU": 0.05},
    "ulnar_deviation": {"FCU": 0.25, "ECU": 0.3, "ED": 0.1, "ECRB": 0.05, "FCR": 0.04},
    "pronation": {"PT": 0.3, "FCR": 0.1, "BR": 0.05, "ECRB": 0.05},
    "supination": {"SUP": 0.4, "BR": 0.1, "ECRL": 0.08, "APL": 0.1, "ECU": 0.05},
    "fist": {
        "FDS": 0.3,
        "FDP": 0.35,
        "FPL": 0.25,
        "ECRB": 0.2,
        "ECU": 0.15,
        "FCU": 0.12,
        "FCR": 0.1,
        "ED": 0.08,
    },
    "open_hand": {"ED": 0.3, "EDM": 0.3, "APL": 0.2, "ECRB": 0.12, "ECU": 0.15, "FCU": 0.08, "FCR": 0.05},
    "pinch": {"FPL": 0.3, "FDS": 0.15, "FDP": 0.12, "ECRB": 0.1, "ED": 0.06, "ECU": 0.05},
}
_CO_CONTRACTION = 0.04
"""Of the muscles that a gesture does not list."""
LIMBS = {
    "forearm": BuiltInLimb(
        26.0,
        {
            name: BuiltInMuscle(
                None,
                _ARM_UNITS | {"count": count, "spread_along": 1.0},
                _ARM_RATES | {"drive": 0.0, "drive_is": "force"},
            )
            for name, count in _FOREARM.values()
        },
        {"limb": {"fat_thickness": 0.3}, "fibres": {"count": 20_000}},
        {
            gesture: {
                name: levels.get(short, _CO_CONTRACTION) for short, (name, _) in _FOREARM.items() if levels
            }
            for gesture, levels in _GESTURES.items()
        },
    ),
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
        {"limb": {"fat_thickness": 0.4}},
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
