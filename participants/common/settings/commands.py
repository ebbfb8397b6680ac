"""Settings that are allowed, but that the chosen command will not use, or that are hardly meant."""

from collections.abc import Iterator
from fnmatch import fnmatchcase

import numpy as np

from participants.common.settings.sections.base import Section
from participants.common.settings.sections.mechanics import OF_SHAPE
from participants.common.settings.sections.muscle_case import Settings
from participants.common.settings.sections.output import CLOSEST, USUAL_SPACING, ElectrodeSettings

_LOWEST_RATE, _LOWEST_CORNER = 10_000, 2000
"""In Hz, for needles."""
_ONLY_RUN = (
    *(
        "coupling",
        "restart.*",
        "probes",
        "output.*",
        "solver.*",
        "fat.solver.*",
        "mechanics.*",
        "tendons",
        "muscle.fibres",
    ),
    *(
        f"numerics.{key}"
        for key in ("compartments", "scheme", "sweeps", "preconditioner_matrix", "rebuild_interval")
    ),
    *("membrane.stress", "membrane.stretch"),
)
_ALSO_RECORD = {
    f"mechanics.{key}" for key in ("max_stress", "force_length", "optimal_stretch", "prestretch", "stretch")
}
_ONLY_RECORD = (
    "fibres.*",
    "needles",
    "fatigue.*",
    "recording.lengths",
    "recording.deform",
    *(f"limb.muscles.*.{key}" for key in ("units", "firing", "stretch", "synergist")),
)


def setting_warnings(settings: Settings, command: str) -> list[str]:
    found = _crowding(settings.electrodes)
    if command == "stream" and settings.recording.formats:
        found.append("recording.formats has no effect on a stream. A block's export writes them.")
    if command == "record" and not any(np.any(np.array(x.firing.course)[:, 1]) for x in settings.pools()):
        is_meant = "drive" in settings.firing.model_fields_set
        found += ["No muscle has a drive. Give [[trials]], or firing.drive."] * (not is_meant)
    if command != "run" and settings.fatigue.model_fields_set and not settings.fatigue.enabled:
        unused = [key for key in _given(settings.fatigue, "fatigue.") if key != "fatigue.enabled"]
        found += [f"{', '.join(unused)} has no effect unless fatigue.enabled is true."] * bool(unused)
    found += _of_needles(settings) if command != "run" else []
    if keys := _keys_of_other_command(settings, command):
        other = "record" if command == "run" else "run"
        found.append(f"Only myocouple {other} uses {', '.join(keys)}. Here that has no effect.")
    return found


def _of_needles(settings: Settings) -> Iterator[str]:
    if not settings.needles and "jitter" in settings.fibres.model_fields_set:
        yield "fibres.jitter has no effect without [[needles]]."
    if settings.needles and settings.rate < _LOWEST_RATE:
        yield f"recording.rate blunts a needle's spikes. They need {_LOWEST_RATE} Hz or more."
    band, plain = settings.recording.band, [needle.name for needle in settings.needles if not needle.band]
    if band and band[1] < _LOWEST_CORNER and plain:
        yield f"recording.band blunts the spikes of {', '.join(plain)}. Give each needle a band of its own."


def _crowding(electrodes: ElectrodeSettings) -> list[str]:
    counts = electrodes.rows, electrodes.columns * (electrodes.layout == "grid")
    gaps = [gap or USUAL_SPACING for gap, count in zip(electrodes.spacings, counts, strict=True) if count > 1]
    if electrodes.positions or not gaps:
        return []
    if min(gaps) < CLOSEST:
        return [f"The electrodes are only {10 * min(gaps):.2g} mm apart. electrodes.spacing is in cm."]
    if min(gaps) < electrodes.diameter:
        return [
            f"The electrodes overlap: they are {electrodes.diameter:g} cm wide and {min(gaps):g} cm apart. "
            "electrodes.diameter is in cm."
        ]
    return []


def _keys_of_other_command(settings: Settings, command: str) -> list[str]:
    given = list(_given(settings))
    if command == "run":
        patterns = [
            *_ONLY_RECORD,
            *["units.twitch_time"]
            * (settings.membrane.model != "mammalian" and settings.firing.drive_is != "force"),
        ]
    else:
        deforms = settings.recording.deform
        patterns = [*_ONLY_RUN, *["muscle.cells_across"] * bool(settings.limb)]
        patterns += ["electrodes.attachment"] * bool(settings.limb and not deforms)
        patterns += ["membrane.*", "stimulus.*", "time.step"] * (settings.fibres.wave != "membrane")
        heeded = {*_ALSO_RECORD, *["coupling"] * (settings.coupling is False)}
        heeded |= {f"mechanics.{key}" for key in OF_SHAPE if deforms}
        given = [key for key in given if key not in heeded]
    return [key for key in given if any(fnmatchcase(key, pattern) for pattern in patterns)]


def _given(table: Section, prefix: str = "") -> Iterator[str]:
    for name, value in table:
        if name not in table.model_fields_set or value == []:
            continue
        if prefix + name == "limb.muscles":
            yield from (
                f"limb.muscles.{own}.{key}" for own in value for key in sorted(value[own].model_fields_set)
            )
        elif isinstance(value, Section) and name not in ("geometry", "fibres" * bool(prefix)):
            yield from _given(value, f"{prefix}{name}.")
        else:
            yield prefix + name
