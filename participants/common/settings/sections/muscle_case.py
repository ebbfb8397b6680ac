"""The whole of case.toml."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator
from pydantic_core import PydanticCustomError

from adapter.arrays import Floats
from participants.common.errors import SettingError
from participants.common.settings.built_in_limbs import LIMBS, STRAP
from participants.common.settings.drives import with_courses
from participants.common.settings.presets import PRESETS, Values, merged, with_defaults, without
from participants.common.settings.sections.base import Section
from participants.common.settings.sections.fatigue import FatigueSettings
from participants.common.settings.sections.limb import LimbMuscle, LimbSettings, LimbShape
from participants.common.settings.sections.mechanics import MechanicsSettings
from participants.common.settings.sections.membrane import MembraneSettings
from participants.common.settings.sections.motor_units import FiringSettings, StimulusSettings, UnitSettings
from participants.common.settings.sections.needles import NEEDLE_RATE, NeedleSettings
from participants.common.settings.sections.numerics import NumericsSettings, SolverSettings, TimeSettings
from participants.common.settings.sections.opensim import OpenSimSettings
from participants.common.settings.sections.output import ElectrodeSettings, OutputSettings, ProbeSettings
from participants.common.settings.sections.recording import USUAL_RATE, FibreSettings, RecordingSettings
from participants.common.settings.sections.run import RunSettings
from participants.common.settings.sections.tendon import TendonSettings
from participants.common.settings.sections.tissue import FatSettings, MuscleSettings
from participants.common.settings.sections.trials import Gesture, TrialSettings

_AT_REST = [[0.0, 1.0]]


@dataclass(frozen=True, eq=False)
class PoolSettings:
    """All that the settings say of one muscle's motor units."""

    muscle: str | None
    """None for the active one, whose name may stand only in a file."""
    units: UnitSettings
    firing: FiringSettings
    input_seed: int
    """Of the input that its units share. Synergists have the same."""
    fatigue: FatigueSettings = field(default_factory=FatigueSettings)
    times: Floats = field(default_factory=lambda: np.zeros(1))
    stretches: Floats = field(default_factory=lambda: np.ones(1))
    """The muscle's length at those times in ms, over that in the geometry."""
    follows: bool = False
    """Whether its drive is that of the active muscle."""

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

    preset: Literal["human", "human-2"] | None = None
    """With `"human-2"` or the earlier `"human"`, [other defaults](human.md) apply to the keys that the case
    does not set. The forearm takes `"human-2"` by itself."""
    time: TimeSettings = TimeSettings()
    muscle: MuscleSettings = MuscleSettings()
    fat: FatSettings = FatSettings()
    limb: LimbSettings | None = None
    units: UnitSettings = UnitSettings()
    firing: FiringSettings = FiringSettings()
    fatigue: FatigueSettings = FatigueSettings()
    gestures: dict[Annotated[str, Field(min_length=1)], Gesture] = Field(default_factory=dict)
    """[Gestures](gestures.md) by name, as in `flexion = { biceps = 0.3 }`: each muscle's share of its maximal
    force. One replaces a built-in gesture of its name."""
    trials: list[TrialSettings] = Field(default_factory=list)
    opensim: OpenSimSettings | None = None
    stimulus: StimulusSettings = StimulusSettings()
    membrane: MembraneSettings = Field(default_factory=MembraneSettings)
    mechanics: MechanicsSettings = Field(default_factory=MechanicsSettings)
    tendons: dict[str, TendonSettings] = Field(default_factory=dict)
    electrodes: ElectrodeSettings = ElectrodeSettings()
    needles: list[NeedleSettings] = Field(default_factory=list)
    probes: list[ProbeSettings] = Field(default_factory=list)
    output: OutputSettings = OutputSettings()
    fibres: FibreSettings = FibreSettings()
    recording: RecordingSettings = Field(default_factory=RecordingSettings)
    numerics: NumericsSettings = NumericsSettings()
    solver: SolverSettings = SolverSettings()
    """The linear solver of the electrophysiology."""

    @model_validator(mode="after")
    def _completed(self, info: ValidationInfo) -> Self:
        if self.limb:
            self._take_active_tables(self.limb, info.context)
        if self.limb and isinstance(shape := self.limb.geometry, LimbShape):
            vars(self)["preset"] = self.preset or ("human-2" if shape.shape == "forearm" else None)
            vars(self)["limb"] = _with_built_in_muscles(self.limb, shape, PRESETS[self.preset])
        vars(self).update(with_courses(self))
        defaults = self._defaults(self.limb.active_among(self.limb.named_tissues) if self.limb else None)
        defaults = without(defaults, ["muscle.sigma_e", "fat"] if self.limb else ["limb"])
        for name in defaults.keys() & vars(self).keys():
            vars(self)[name] = with_defaults(defaults, name, getattr(self, name))
        return self

    @property
    def rate(self) -> float:
        """Of `record`, in Hz."""
        return self.recording.rate or (NEEDLE_RATE if self.needles else USUAL_RATE)

    @property
    def trial_seed(self) -> int:
        return self.firing.seed_for(self.units)

    @property
    def all_gestures(self) -> dict[str, Gesture]:
        """Those of a built-in limb, and the case's own."""
        shape = self.limb.geometry if self.limb else None
        built_in = LIMBS[shape.shape].gestures if isinstance(shape, LimbShape) else {}
        return {name: dict(levels) for name, levels in built_in.items()} | self.gestures

    def _defaults(self, muscle: str | None) -> Values:
        """Those of the preset, and over them those of a tapered limb and its muscle."""
        shape = self.limb.geometry if self.limb else None
        if not (isinstance(shape, LimbShape) and shape.tapered):
            return PRESETS[self.preset]
        known = LIMBS[shape.shape].muscles.get(muscle or "")
        pool = {"units": known.units, "firing": known.firing} if known else {}
        return merged(PRESETS[self.preset], {**LIMBS[shape.shape].defaults, "electrodes": STRAP, **pool})

    def _take_active_tables(self, limb: LimbSettings, context: Any) -> None:
        """The active muscle's own tables and those at the top say the same, so they are kept at the top."""
        name = limb.active_among(limb.named_tissues) if limb.named_tissues else limb.active
        if name not in limb.further:
            return
        muscle = limb.muscles[name]
        if muscle.synergist:
            raise PydanticCustomError(
                "no_effect",
                "has no effect on the active muscle.\nRemove it, or choose another limb.active.",
                {"key": f"limb.muscles.{name}.synergist"},
            )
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
            vars(self)[key] = type(top).model_validate(merged, context=context)
            self.model_fields_set.add(key)
        muscles = limb.muscles | {name: muscle.without("units", "firing", "stretch")}
        vars(self)["limb"] = limb.model_copy(update={"active": name, "muscles": muscles})

    def pools(self) -> list[PoolSettings]:
        """Of the active muscle, and of each further one. Each has seeds of its own, unless it names them."""
        times, stretches = np.transpose(self.mechanics.stretch or _AT_REST)
        stretches, seed = self.mechanics.prestretch * stretches, self.trial_seed
        pools = [PoolSettings(None, self.units, self.firing, seed, self.fatigue, times, stretches)]
        muscles = {name: self.limb.muscles[name] for name in self.limb.further} if self.limb else {}
        for number, (name, muscle) in enumerate(muscles.items(), 1):
            units = _seeded(muscle.units or UnitSettings(), self.units.seed, number)
            firing = _seeded(muscle.firing or FiringSettings(), self.firing.seed, number)
            defaults, input_seed = self._defaults(name), firing.seed_for(units)
            if muscle.synergist:
                defaults = merged(defaults, {"firing": self.firing.for_synergists})
                input_seed = pools[0].input_seed
            units, firing = with_defaults(defaults, "units", units), with_defaults(defaults, "firing", firing)
            times, stretches = np.transpose(muscle.stretch or _AT_REST)
            follows = muscle.synergist and firing.is_driven and "drive" not in firing.model_fields_set
            pools.append(
                PoolSettings(name, units, firing, input_seed, self.fatigue, times, stretches, follows)
            )
        return pools


def _with_built_in_muscles(limb: LimbSettings, shape: LimbShape, preset: Values) -> LimbSettings:
    """A tapered limb's muscles get their architecture, and those that act as the active one does join it."""
    if shape.radii or not (shape := with_defaults(preset, "limb.geometry", shape)).tapered:
        return limb
    known, active, muscles = (
        LIMBS[shape.shape].muscles,
        limb.active_among(limb.named_tissues),
        dict(limb.muscles),
    )
    action = known[active].action if active and active in known else None
    for name, muscle in known.items():
        values = dict(muscle.architecture)
        if name != active and muscle.action in (None, action):
            values |= {"synergist": True} if muscle.action else {"units": UnitSettings()}
        if "fibre_length" in values:
            values["fibre_length"] *= shape.extent / LIMBS[shape.shape].length
        if values:
            given = muscles.get(name, LimbMuscle())
            muscles[name] = with_defaults({"limb.muscles": values}, "limb.muscles", given)
    return limb.model_copy(update={"geometry": shape, "muscles": muscles})


def _seeded[T: Section](table: T, seed: int | None, number: int) -> T:
    if seed is None or "seed" in table.model_fields_set:
        return table
    return table.model_copy(update={"seed": seed + 1_000_003 * number})
