"""The whole of case.toml."""

from typing import Literal

from pydantic import Field

from participants.common.settings.base import ExistingFile, Section
from participants.common.settings.mechanics import MechanicsSettings
from participants.common.settings.membrane import MembraneSettings
from participants.common.settings.numerics import NumericsSettings, SolverSettings, TimeSettings
from participants.common.settings.recording import ElectrodeSettings, OutputSettings, ProbeSettings
from participants.common.settings.tissue import FatSettings, MuscleSettings
from participants.common.settings.units import FiringSettings, StimulusSettings, UnitSettings


class Settings(Section):
    """Every participant reads the same settings."""

    coupling: Literal[False] | ExistingFile | None = None
    """The coupling's XML file; by default the case's precice-config.xml. With `false` the electrophysiology
    runs alone, with the fat in the same system."""
    time: TimeSettings = TimeSettings()
    muscle: MuscleSettings = MuscleSettings()
    fat: FatSettings = FatSettings()
    units: UnitSettings = UnitSettings()
    firing: FiringSettings = FiringSettings()
    stimulus: StimulusSettings = StimulusSettings()
    membrane: MembraneSettings = Field(default_factory=MembraneSettings)
    mechanics: MechanicsSettings = Field(default_factory=MechanicsSettings)
    electrodes: ElectrodeSettings = ElectrodeSettings()
    probes: list[ProbeSettings] = Field(default_factory=list)
    output: OutputSettings = OutputSettings()
    numerics: NumericsSettings = NumericsSettings()
    solver: SolverSettings = SolverSettings()
    """The linear solver of the electrophysiology."""
