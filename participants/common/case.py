"""A case: its settings together with its coupling, checked against each other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from adapter import config
from participants.common.errors import InputError, SettingError
from participants.common.settings.case import Settings
from participants.common.settings.loading import Source, load_settings

MUSCLE, FAT, MECHANICS = "Muscle", "Fat", "Mechanics"
POTENTIAL, CURRENT, ACTIVATION, DISPLACEMENT = "Potential", "Current", "Activation", "Displacement"
_READS = {MUSCLE: {CURRENT, DISPLACEMENT}, FAT: {POTENTIAL, DISPLACEMENT}, MECHANICS: {ACTIVATION}}
_WRITES = {MUSCLE: {POTENTIAL, ACTIVATION}, FAT: {CURRENT}, MECHANICS: {DISPLACEMENT}}


@dataclass(frozen=True)
class Case:
    settings: Settings
    source: Source
    coupling: config.Configuration | None
    """None if the electrophysiology runs alone."""

    @property
    def participants(self) -> tuple[str, ...]:
        return tuple(self.coupling.participants) if self.coupling else (MUSCLE,)

    @property
    def end(self) -> float:
        """In ms."""
        if self.settings.time.end is not None or self.coupling is None:
            return self.settings.time.end or math.inf
        return max(scheme.end_time for scheme in self.coupling.schemes)

    def mesh_of(self, participant: str, data: str) -> str | None:
        """The mesh on which a participant reads or writes some data, if it does."""
        if self.coupling is None:
            return None
        own = self.coupling.participants[participant]
        return next(
            (access.field.mesh for access in own.reads + own.writes if access.field.data == data), None
        )

    def describe(self, error: Exception) -> str:
        """An error's message, with the file and line of the setting that caused it."""
        return f"{self.source.place(error.key)}: {error}" if isinstance(error, SettingError) else str(error)


def load_case(folder: Path, overrides: Sequence[str] = ()) -> Case:
    """Read case.toml and the coupling's XML. `folder` may also be the TOML file itself."""
    path = folder if folder.suffix == ".toml" else folder / "case.toml"
    if not path.exists():
        raise InputError(f"{path}: there is no such file.\nGive the folder of a case, which holds case.toml.")
    settings, source = load_settings(path, overrides)
    xml = settings.coupling or path.with_name("precice-config.xml")
    if settings.coupling is not False and not xml.exists():
        raise InputError(
            f"{xml}: there is no such file.\n"
            f"Add it, or put coupling = false at the top of {path.name} to run "
            "the electrophysiology alone."
        )
    case = Case(settings, source, None if settings.coupling is False else config.load(xml))
    try:
        if case.coupling:
            _check_coupling(case, case.coupling)
        _check_settings(case)
    except SettingError as error:
        raise InputError(case.describe(error)) from None
    return case


def _check_coupling(case: Case, coupling: config.Configuration) -> None:
    for name, participant in coupling.participants.items():
        if name not in _READS:
            raise coupling.error(
                participant.line,
                f'myocouple has no participant "{name}".',
                f"Name the participants {MUSCLE}, {FAT} and {MECHANICS}.",
            )
        for accesses, known, verb in (
            (participant.reads, _READS, "read"),
            (participant.writes, _WRITES, "write"),
        ):
            for access in accesses:
                if access.field.data not in known[name]:
                    raise coupling.error(
                        access.line,
                        f'{name} cannot {verb} "{access.field.data}".',
                        f"It can {verb}: {', '.join(sorted(known[name]))}.",
                    )
                mesh, kind = (
                    coupling.meshes[access.field.mesh],
                    "vector" if access.field.data == DISPLACEMENT else "scalar",
                )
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
    groups = (
        [{ACTIVATION}, {DISPLACEMENT}]
        if name == MECHANICS
        else [{POTENTIAL, CURRENT}, {ACTIVATION, DISPLACEMENT}]
    )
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
    if FAT in case.participants and settings.fat.thickness == 0:
        raise SettingError(
            "fat.thickness",
            f"there is no fat for the participant {FAT}.\n"
            "Take that out of the XML file, or set coupling = false.",
        )
    if FAT not in case.participants and settings.fat.solver.model_fields_set:
        raise SettingError("fat.solver", f"has no effect without the participant {FAT}.\nUse [solver].")
    if "rebuild_interval" in settings.numerics.model_fields_set and not case.mesh_of(MUSCLE, DISPLACEMENT):
        raise SettingError(
            "numerics.rebuild_interval", f'has no effect unless {MUSCLE} reads "{DISPLACEMENT}".\nRemove it.'
        )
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
