"""A case: its settings together with its coupling."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic

from typing_extensions import TypeVar

from adapter import config
from participants.common.errors import InputError, SettingError
from participants.common.settings.loading import CaseSource, load_settings, read_source
from participants.common.settings.sections.muscle_case import Settings
from participants.common.settings.sections.run import RunSettings

MUSCLE, FAT, MECHANICS = "Muscle", "Fat", "Mechanics"
POTENTIAL, CURRENT, ACTIVATION, DISPLACEMENT = "Potential", "Current", "Activation", "Displacement"
TENDON, TRACTION = "Tendon", "Traction"
"""Any participant whose name begins with the first is a tendon."""
SOLVER = "Solver"
"""The one participant of a case that has its own program and no coupling."""
RECORDER = "Recorder"
"""What stands for the participants in the results of `record`."""

SettingsType = TypeVar("SettingsType", bound=RunSettings, default=Settings, covariant=True)


@dataclass(frozen=True)
class Case(Generic[SettingsType]):
    settings: SettingsType
    source: CaseSource
    coupling: config.Configuration | None
    """None if one participant runs alone."""
    is_recording: bool = False

    @property
    def participants(self) -> tuple[str, ...]:
        if self.is_recording:
            return (RECORDER,)
        if self.coupling:
            return tuple(self.coupling.participants)
        return (SOLVER,) if self.settings.program else (MUSCLE,)

    @property
    def folder(self) -> Path:
        return self.source.folder

    @property
    def time_unit(self) -> str:
        """What follows a time in a message."""
        return "" if self.settings.program else " ms"

    @property
    def end(self) -> float:
        """Infinite if nothing sets it."""
        if self.settings.time.end is not None or self.coupling is None:
            return self.settings.time.end or math.inf
        return max(scheme.end_time for scheme in self.coupling.schemes)

    @property
    def single_pass(self) -> config.Scheme | None:
        """The scheme of muscle and fat, if the fat answers each of the muscle's windows once, after it."""
        schemes = self.coupling.schemes if self.coupling else ()
        return next(
            (s for s in schemes if (s.kind, s.participants) == ("serial-explicit", (MUSCLE, FAT))), None
        )

    def mesh_of(self, participant: str, data: str, *, writes: bool = False) -> str | None:
        """The mesh on which a participant reads or writes some data, if it does; or only `writes` it."""
        if self.coupling is None:
            return None
        own = self.coupling.participants[participant]
        accesses = own.writes if writes else own.reads + own.writes
        return next((access.field.mesh for access in accesses if access.field.data == data), None)

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        """Add to a `SettingError` the file and line of the setting that caused it."""
        try:
            yield
        except SettingError as error:
            raise self.source.located(error) from None


def role_of(participant: str) -> str:
    """In a muscle's case: the name of the program that it runs."""
    return TENDON if participant.startswith(TENDON) else participant


def load_case(folder: Path, overrides: Sequence[str] = ()) -> Case[Any]:
    """Read case.toml and the coupling's XML. `folder` may also be the TOML file itself."""
    source = read_source(path := case_file(folder), overrides)
    settings = load_settings(source)
    xml = settings.coupling or path.with_name("precice-config.xml")
    if settings.coupling is not False and not xml.exists():
        raise InputError(
            f"{xml}: there is no such file.\n"
            f"Add it, or put coupling = false at the top of {path.name} to run one participant alone. "
            "myocouple record needs neither."
        )
    return Case(settings, source, None if settings.coupling is False else config.load(xml))


def case_file(folder: Path) -> Path:
    path = folder if folder.suffix == ".toml" else folder / "case.toml"
    if not path.exists():
        raise InputError(f"{path}: there is no such file.\nGive the folder of a case, which holds case.toml.")
    return path
