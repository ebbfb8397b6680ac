"""The whole of case.toml."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from pydantic_core import PydanticCustomError

from adapter.arrays import Floats
from participants.common.errors import SettingError
from participants.common.settings.presets import human_tables, with_preset
from participants.common.settings.sections.base import Section
from participants.common.settings.sections.limb import LimbSettings
from participants.common.settings.sections.mechanics import MechanicsSettings
from participants.common.settings.sections.membrane import MembraneSettings
from participants.common.settings.sections.motor_units import FiringSettings, StimulusSettings, UnitSettings
from participants.common.settings.sections.numerics import NumericsSettings, SolverSettings, TimeSettings
from participants.common.settings.sections.output import ElectrodeSettings, OutputSettings, ProbeSettings
from participants.common.settings.sections.recording import FibreSettings, RecordingSettings
from participants.common.settings.sections.run import RunSettings
from participants.common.settings.sections.tendon import TendonSettings
from participants.common.settings.sections.tissue import FatSettings, MuscleSettings

_AT_REST = [[0.0, 1.0]]


@dataclass(frozen=True, eq=False)
class PoolSettings:
    """All that the settings say of one muscle's motor units."""

    muscle: str | None
    """None for the active one, whose name may stand only in a file."""
    units: UnitSettings
    firing: FiringSettings
    times: Floats
    stretches: Floats
    """The muscle's length at those times in ms, over that in the geometry."""

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        """An error in the units or the firing is one in this muscle's own table."""
        try:
            yield
        except SettingError as error:
            if self.muscle and error.key.startswith(("units", "firing")):
                raise SettingError(f"limb.muscles.{self.muscle}.{error.key}", error.cause) from None
            raise


class Settings(RunSettings):
    """A muscle's case. Every participant reads the same settings."""

    preset: Literal["human"] | None = None
    """With `"human"`, [other defaults](human.md) apply to the keys that the case does not set."""
    time: TimeSettings = TimeSettings()
    muscle: MuscleSettings = MuscleSettings()
    fat: FatSettings = FatSettings()
    limb: LimbSettings | None = None
    units: UnitSettings = UnitSettings()
    firing: FiringSettings = FiringSettings()
    stimulus: StimulusSettings = StimulusSettings()
    membrane: MembraneSettings = Field(default_factory=MembraneSettings)
    mechanics: MechanicsSettings = Field(default_factory=MechanicsSettings)
    tendons: dict[str, TendonSettings] = Field(default_factory=dict)
    electrodes: ElectrodeSettings = ElectrodeSettings()
    probes: list[ProbeSettings] = Field(default_factory=list)
    output: OutputSettings = OutputSettings()
    fibres: FibreSettings = FibreSettings()
    recording: RecordingSettings = Field(default_factory=RecordingSettings)
    numerics: NumericsSettings = NumericsSettings()
    solver: SolverSettings = SolverSettings()
    """The linear solver of the electrophysiology."""

    @model_validator(mode="after")
    def _completed(self) -> Self:
        if self.limb:
            self._take_active_tables(self.limb)
        if self.preset:
            vars(self).update(human_tables(dict(self)))
        return self

    def _take_active_tables(self, limb: LimbSettings) -> None:
        """The active muscle's own tables and those at the top say the same, so they are kept at the top."""
        name = limb.active_among(limb.named_tissues) if limb.named_tissues else limb.active
        if name not in limb.further:
            return
        muscle = limb.muscles[name]
        stretch = MechanicsSettings(stretch=muscle.stretch) if muscle.stretch else None
        for key, given in (("units", muscle.units), ("firing", muscle.firing), ("mechanics", stretch)):
            if given is None:
                continue
            top = getattr(self, key)
            if twice := sorted(given.model_fields_set & top.model_fields_set):
                twin = f"limb.muscles.{name}.{key}.{twice[0]}".replace(".mechanics.stretch", ".stretch")
                raise PydanticCustomError(
                    "twice",
                    "is also set as {twin}, of the active muscle.\nKeep one of the two.",
                    {"key": f"{key}.{twice[0]}", "twin": twin},
                )
            merged = {name: getattr(table, name) for table in (top, given) for name in table.model_fields_set}
            vars(self)[key] = type(top).model_validate(merged)
            self.model_fields_set.add(key)
        muscles = limb.muscles | {name: muscle.without("units", "firing", "stretch")}
        vars(self)["limb"] = limb.model_copy(update={"active": name, "muscles": muscles})

    def pools(self) -> list[PoolSettings]:
        """Of the active muscle, and of each further one. Each has seeds of its own, unless it names them."""
        times, stretches = np.transpose(self.mechanics.stretch or _AT_REST)
        pools = [PoolSettings(None, self.units, self.firing, times, self.mechanics.prestretch * stretches)]
        muscles = {name: self.limb.muscles[name] for name in self.limb.further} if self.limb else {}
        for number, (name, muscle) in enumerate(muscles.items(), 1):
            units = _seeded(muscle.units or UnitSettings(), self.units.seed, number)
            firing = _seeded(muscle.firing or FiringSettings(), self.firing.seed, number)
            if self.preset:
                units, firing = with_preset("units", units), with_preset("firing", firing)
            pools.append(PoolSettings(name, units, firing, *np.transpose(muscle.stretch or _AT_REST)))
        return pools


def _seeded[T: Section](table: T, seed: int | None, number: int) -> T:
    if seed is None or "seed" in table.model_fields_set:
        return table
    return table.model_copy(update={"seed": seed + 1_000_003 * number})
