"""The defaults of each `preset`. docs/human.md gives their sources. A released value never changes."""

from collections.abc import Collection, Mapping
from typing import Any

from participants.common.settings.sections.base import Section

type Values = Mapping[str, Mapping[str, Any]]
"""By table and key."""


def merged(values: Values, changes: Values) -> Values:
    return {name: {**values.get(name, {}), **changes.get(name, {})} for name in {**values, **changes}}


def without(values: Values, names: Collection[str]) -> Values:
    """These are of tables, or dotted ones of keys."""
    return {
        name: {key: value for key, value in table.items() if f"{name}.{key}" not in names}
        for name, table in values.items()
        if name not in names
    }


HUMAN: Values = {
    "membrane": {"model": "mammalian"},
    "stimulus": {"width": 0.1},
    "muscle": {"sigma_e": [2.0, 0.9]},
    "fat": {"thickness": 0.7, "skin_thickness": 0.1},
    "limb": {"fat_thickness": 0.7},
    "units": {
        "count": 100,
        "size_range": 50.0,
        "overlap": 15.0,
        "largest_sum": 0.4,
        "cutoff": 0.05,
        "diameter": [45.0, 75.0],
        "cm": 1.0,
        "junction_scatter": 0.02,
        "junction_shift": 0.02,
    },
    "fibres": {"diameter_scatter": 0.1, "junction_spread": 0.4, "end_spread": 1.0},
    "firing": {
        "min_rate": 7.0,
        "peak_rate": [28.0, 22.0],
        "recruitment_range": 75.0,
        "gain": 0.2,
        "jitter": 0.12,
        "common_drive": 0.015,
        "under_way": True,
    },
    "mechanics": {"max_stress": 30.0, "optimal_stretch": 1.0},
}
HUMAN_2 = merged(
    HUMAN,
    {
        "muscle": {"sigma_i": 5.0},
        "fat": {"skin_thickness": 0.15, "skin_sigma": 10.0},
        "limb": {
            "skin_thickness": 0.15,
            "usual_sigma": {"muscle": [7.0, 0.9], "skin": 10.0},
        },
        "limb.geometry": {"tapered": True},
        "units": {
            "largest_sum": None,
            "filling": 1.0,
            "size_range": 30.0,
            "diameter": [60.0, 95.0],
            "junction_shift": 0.1,
            "twitch_time": [120.0, 65.0],
        },
        "fibres": {"count": 200_000, "diameter_scatter": 0.04, "junction_spread": 0.22, "end_spread": 0.5},
        "firing": {
            "gain": 0.25,
            "peak_rate": [30.0, 25.0],
            "jitter": 0.06,
            "common_drive": 0.0,
            "shared_input": 0.38,
        },
        "fatigue": {"exhaustion_time": [2_000_000.0, 50_000.0]},
        "mechanics": {"max_stress": 40.0},
    },
)
PRESETS: Mapping[str | None, Values] = {None: {}, "human": HUMAN, "human-2": HUMAN_2}
_GIVES_WAY = {
    "units.largest_sum": {"peak", "factors", "filling"},
    "units.filling": {"peak", "factors", "largest_sum"},
    "units.diameter": {"am"},
    "fat.thickness": {"geometry", "region"},
    "fat.skin_thickness": {"geometry", "region"},
    "limb.muscles.pennation": {"fibres"},
}
"""A value is left out if the case sets one of these keys, which say the same in another way."""
_PER_UNIT = ("centres", "spread", "spread_cm", "peak", "am", "cm", "junction")


def with_defaults[T: Section](defaults: Values, name: str, table: T) -> T:
    """The keys that count as set stay the same, so no check blames the user for one of the defaults."""
    given, changed = table.model_fields_set, table.model_copy()
    values = {
        key: value
        for key, value in defaults.get(name, {}).items()
        if given.isdisjoint({key, *_GIVES_WAY.get(f"{name}.{key}", ())})
    }
    if (
        name == "units"
        and "count" in values
        and any(isinstance(getattr(table, key), list) for key in _PER_UNIT)
    ):
        del values["count"]
    if name == "fat" and getattr(table, "thickness", None) == 0:
        values.pop("skin_thickness", None)
    if name == "limb" and "usual_sigma" in given:
        values["usual_sigma"] = defaults.get(name, {}).get("usual_sigma", {}) | vars(table)["usual_sigma"]
    (keys := vars(changed)).update(values)
    if name == "firing" and "peak_rate" in given:
        keys["min_rate"] = min(keys["min_rate"], *keys["peak_rate"])
    elif name == "firing":
        keys["peak_rate"] = [max(rate, keys["min_rate"]) for rate in keys["peak_rate"]]
    return changed
