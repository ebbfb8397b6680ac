"""Checks that a muscle's case.toml and its precice-config.xml fit each other."""

import math
from collections.abc import Sequence

from adapter import config
from adapter.config.spelling import suggest
from participants.common.errors import SettingError
from participants.common.settings.case import (
    ACTIVATION,
    CURRENT,
    DISPLACEMENT,
    FAT,
    MECHANICS,
    MUSCLE,
    POTENTIAL,
    TENDON,
    TRACTION,
    Case,
    role_of,
)
from participants.common.settings.limits import check_limits
from participants.common.settings.sections.muscle_case import Settings
from participants.common.settings.sections.recording import RecordingSettings
from participants.common.settings.tendons import check_tendons

_READS = {
    MUSCLE: {CURRENT, DISPLACEMENT},
    FAT: {POTENTIAL, DISPLACEMENT},
    MECHANICS: {ACTIVATION, DISPLACEMENT},
    TENDON: {TRACTION},
}
_WRITES = {
    MUSCLE: {POTENTIAL, ACTIVATION},
    FAT: {CURRENT},
    MECHANICS: {DISPLACEMENT, TRACTION},
    TENDON: {DISPLACEMENT},
}
_IN_LIMB = {
    **dict.fromkeys(["sigma_e", "sigma", "skin_sigma"], "sigma"),
    **dict.fromkeys(["region", "skin_region"], "tissues"),
    **{key: key for key in ("geometry", "length_unit", "tag_array", "skin_thickness")},
    "thickness": "fat_thickness",
    "ends": "muscles.NAME.origin and insertion",
    "fibres": "muscles.NAME.fibres",
}
"""The keys of [limb] that take the place of those in [muscle] and [fat]."""


def check_muscle_case(case: Case) -> None:
    """Raise `SettingError` or `ConfigurationError` for the first misfit."""
    if case.coupling:
        _check_coupling(case, case.coupling)
    check_tendons(case)
    _check_settings(case)


def check_anatomy(settings: Settings) -> None:
    """A case has either a limb, or a muscle under a layer of fat."""
    if settings.limb is None:
        if settings.fat.region is not None and not settings.muscle.has_mesh_file:
            raise SettingError(
                "fat.region", "has no effect unless muscle.geometry is a mesh file.\nRemove it."
            )
        if settings.units.spread_along is not None:
            raise SettingError("units.spread_along", "has no effect without a [limb].\nRemove it.")
        given = settings.mechanics.model_fields_set
        for key in sorted(given & {"soft_modulus", "moved_bones"}):
            raise SettingError(f"mechanics.{key}", "has no effect without a [limb].\nRemove it.")
        if "tendon_modulus" in given and not settings.mechanics.tendon_length:
            raise SettingError(
                "mechanics.tendon_modulus", "has no effect without a tendon_length.\nRemove it."
            )
        return
    for table, kept in (("muscle", {"cells_across", "cell_length", "sigma_i"}), ("fat", {"solver"})):
        for key in sorted(getattr(settings, table).model_fields_set - kept):
            remedy = f"Use limb.{_IN_LIMB[key]}." if key in _IN_LIMB else "Remove it."
            raise SettingError(
                f"{table}.{key}", f"has no effect next to [limb], which is the whole anatomy.\n{remedy}"
            )
    check_limb_numerics(settings)


def check_limb_numerics(settings: Settings) -> None:
    """A limb's fibres are cables, and its mesh has no layers."""
    numerics = settings.numerics
    for key, is_refused, remedy in (
        (
            "muscle.sigma_i",
            settings.muscle.intracellular[1] > 0,
            "Give one number, for conduction along the fibres.",
        ),
        (
            "mechanics.fat",
            "fat" in settings.mechanics.model_fields_set and not settings.mechanics.fat,
            "Its fat always deforms, so remove it.",
        ),
        (
            "mechanics.tendon_length",
            settings.mechanics.tendon_length > 0,
            "It has its own tendons, so remove it.",
        ),
        ("numerics.compartments", numerics.compartments == "elements", "Remove it."),
        ("numerics.scheme", numerics.scheme == "block", "Remove it."),
        ("numerics.gauge", numerics.gauge != "muscle-mean", "Use electrodes.reference."),
    ):
        if is_refused:
            raise SettingError(key, f"this is not possible on a limb.\n{remedy}")


def _check_coupling(case: Case, coupling: config.Configuration) -> None:
    for name, participant in coupling.participants.items():
        if role_of(name) not in _READS:
            raise coupling.error(
                participant.line,
                f'myocouple has no participant "{name}".',
                f"Name the participants {MUSCLE}, {FAT} and {MECHANICS}. Begin a tendon's with {TENDON}.",
            )
        for accesses, known, verb in (
            (participant.reads, _READS, "read"),
            (participant.writes, _WRITES, "write"),
        ):
            for access in accesses:
                if access.field.data not in known[role_of(name)]:
                    raise coupling.error(
                        access.line,
                        f'{name} cannot {verb} "{access.field.data}".',
                        f"It can {verb}: {', '.join(sorted(known[role_of(name)]))}.",
                    )
                mesh = coupling.meshes[access.field.mesh]
                kind = "vector" if access.field.data in (DISPLACEMENT, TRACTION) else "scalar"
                if mesh.dimensions != 3 or coupling.data[access.field.data].is_vector != (kind == "vector"):
                    raise coupling.error(
                        mesh.line,
                        f"{access.field} is not a {kind} on a three-dimensional mesh.",
                        f'Declare it by <data:{kind}>, and give the mesh dimensions="3".',
                    )
        _check_meshes(case, coupling, name)
    needs = {FAT: [(MUSCLE, POTENTIAL), (FAT, POTENTIAL), (FAT, CURRENT), (MUSCLE, CURRENT)]}
    needs[MECHANICS] = [(MUSCLE, ACTIVATION), (MECHANICS, ACTIVATION)]
    if any(case.mesh_of(name, DISPLACEMENT) for name in {MUSCLE, FAT} & set(coupling.participants)):
        needs[FAT] += [(MUSCLE, DISPLACEMENT), (FAT, DISPLACEMENT)]
    for name, participant in coupling.participants.items():
        for user, data in needs.get(name, []):
            if user not in coupling.participants or case.mesh_of(user, data) is None:
                verb = "read" if data in _READS[user] else "write"
                raise coupling.error(
                    participant.line,
                    f'{name} needs {user} to {verb} "{data}".',
                    f'Add <{verb}-data name="{data}" mesh="..." /> to the participant {user}.',
                )


def _check_meshes(case: Case, coupling: config.Configuration, name: str) -> None:
    """Data that live on different points cannot share a mesh."""
    others = [POTENTIAL, CURRENT, ACTIVATION]
    _require_apart(case, coupling, name, others, [DISPLACEMENT, TRACTION])
    _require_apart(case, coupling, name, others[:2], others[2:])


def _require_apart(case: Case, coupling: config.Configuration, name: str, *groups: list[str]) -> None:
    first, second = ({case.mesh_of(name, data): data for data in group} for group in groups)
    for mesh in first.keys() & second.keys():
        if mesh is not None:
            raise coupling.error(
                coupling.meshes[mesh].line,
                f'{name} has "{first[mesh]}" and "{second[mesh]}" at different points, so they cannot '
                f'share "{mesh}".',
                "Give each its own mesh.",
            )


def _check_settings(case: Case) -> None:
    settings = case.settings
    if math.isinf(case.end):
        raise SettingError("time.end", "the run has no end.\nSet it, in ms.")
    check_limits(case)
    check_anatomy(settings)
    if FAT in case.participants and settings.fat.thickness == 0:
        raise SettingError(
            "fat.thickness",
            f"there is no fat for the participant {FAT}.\n"
            "Take that out of the XML file, or set coupling = false.",
        )
    if FAT not in case.participants and settings.fat.geometry:
        raise SettingError(
            "fat.geometry",
            f"this fat has its own mesh, so it needs the participant {FAT}.\n"
            "Run it coupled, or grow a layer by fat.thickness.",
        )
    if FAT not in case.participants and settings.fat.solver.model_fields_set:
        raise SettingError("fat.solver", f"has no effect without the participant {FAT}.\nUse [solver].")
    for table, key in (("numerics", "rebuild_interval"), ("electrodes", "attachment")):
        if key in getattr(settings, table).model_fields_set and not case.mesh_of(MUSCLE, DISPLACEMENT):
            raise SettingError(
                f"{table}.{key}", f'has no effect unless {MUSCLE} reads "{DISPLACEMENT}".\nRemove it.'
            )
    if settings.mechanics.fat and (settings.fat.geometry or settings.fat.thickness == 0):
        raise SettingError("mechanics.fat", "it needs a fat that is grown on the muscle.\nSet fat.thickness.")
    names = ["time_ms"]
    for index, probe in enumerate(settings.probes):
        if probe.name in names:
            raise SettingError(f"probes.{index}.name", f'"{probe.name}" is taken.\nGive each probe its own.')
        if probe.unit is not None and probe.unit >= settings.units.count:
            raise SettingError(
                f"probes.{index}.unit",
                f"there is no such unit.\nThey are numbered 0 to {settings.units.count - 1}.",
            )
        names.append(probe.name)


def check_frequency(key: str, frequency: float | None, rate: float) -> None:
    if frequency and frequency >= rate / 2:
        raise SettingError(
            key,
            f"{frequency:g} Hz is not below half the rate of {rate:g} Hz.\n"
            "Lower it, or raise recording.rate.",
        )


def check_amplifier(settings: RecordingSettings, rate: float, channels: Sequence[str]) -> None:
    has_mains = settings.mains or settings.notch or "mains" in settings.bad_channels.values()
    check_frequency("recording.band", settings.band[1] if settings.band else None, rate)
    check_frequency("recording.mains_frequency", settings.mains_frequency if has_mains else None, rate)
    for name in settings.bad_channels:
        if name not in channels:
            raise SettingError(
                "recording.bad_channels", f'there is no channel "{name}".\n{suggest(name, channels[:200])}'
            )
