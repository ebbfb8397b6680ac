"""The stages of a recording, joined. Each is given only those settings that may change its result."""

import logging
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np

from adapter.arrays import Floats
from participants.common.errors import SettingError
from participants.common.settings.sections.mechanics import OF_SHAPE, MechanicsSettings
from participants.common.settings.sections.muscle_case import Settings
from participants.common.stages import stage
from participants.electrophysiology.stepper import UnitPotentials

if TYPE_CHECKING:
    from participants.common.anatomy.model import Anatomy
    from participants.electrophysiology.patch import Patch
    from participants.electrophysiology.unit_potentials import MotorUnits
    from participants.fat_layer.lead_field import LeadField

log = logging.getLogger(__name__)

_STRETCH_STEP, _SHAPE_STEP = 0.025, 0.05
_NOT_OF_SUBJECT = (
    "coupling",
    "restart",
    "firing",
    "fatigue",
    "gestures",
    "trials",
    "opensim",
    "mechanics",
    "tendons",
    "probes",
    "output",
    "recording",
    "solver",
)
_OF_ANATOMY = ("muscle", "fat", "limb", "electrodes", "numerics")


def anatomy(settings: Settings) -> "Anatomy":
    subject = _of_subject(settings)
    return _anatomy(subject.without(*(key for key, _ in subject if key not in _OF_ANATOMY)))


def motor_units(tissues: "Anatomy", settings: Settings) -> list["MotorUnits"]:
    from participants.electrophysiology.unit_potentials import motor_units

    _moving(settings)  # so that `check` refuses what `record` would
    return motor_units(tissues, settings, _stretches(settings), settings.rate)


def lead_field(tissues: "Anatomy", settings: Settings, comm: MPI.Intracomm) -> "LeadField":
    """Collective."""
    from participants.electrophysiology.unit_potentials import conductor_of
    from participants.fat_layer.lead_field import lead_fields

    return lead_fields(conductor_of(tissues, settings), comm=comm)


def unit_potentials(settings: Settings, comm: MPI.Intracomm) -> UnitPotentials:
    """Collective."""
    subject, grid = _of_subject(settings), settings.electrodes
    solve = partial(
        _unit_potentials,
        moving=_moving(settings),
        stretches=_stretches(settings),
        rate=settings.rate,
        comm=comm,
    )
    if settings.limb and any(grid.shift):
        from participants.electrophysiology.patch import may_have_patch

        unshifted = subject.model_copy(update={"electrodes": grid.without("shift")})
        if may_have_patch(grid) and (patch := _surroundings(unshifted.without("needles")).patch):
            log.info(
                "A lattice of %d x %d electrodes serves all small shifts.", *map(len, patch.lattice_offsets)
            )
            subject = subject.model_copy(update={"electrodes": patch.lattice})
            return patch.shifted(solve(subject), grid)
    return solve(subject)


@dataclass(frozen=True, eq=False)
class _Surroundings:
    patch: "Patch | None"


@stage()
def _surroundings(settings: Settings) -> _Surroundings:
    from participants.electrophysiology.patch import patch_around

    return _Surroundings(patch_around(anatomy(settings), settings.electrodes))


@stage(stored=False)
def _anatomy(settings: Settings) -> "Anatomy":
    from participants.common.anatomy.choice import open_anatomy

    return open_anatomy(
        settings, degree=None, further=[pool.muscle for pool in settings.pools() if pool.muscle]
    )


@stage("The units' potentials")
def _unit_potentials(
    settings: Settings,
    moving: MechanicsSettings | None,
    stretches: list[Floats],
    rate: float,
    *,
    comm: MPI.Intracomm,
) -> UnitPotentials:
    from participants.electrophysiology.unit_potentials import motor_units, unit_potentials
    from participants.fat_layer.lead_field import lead_fields

    log.info("Building the anatomy and the pool.")
    tissues = anatomy(settings)
    if moving:
        from participants.mechanics.shapes import with_shapes

        tissues = with_shapes(tissues, moving, stretches[0])
    pools = motor_units(tissues, settings, stretches, rate)
    return unit_potentials(tissues, pools, settings, rate, partial(lead_fields, comm=comm), comm)


def _of_subject(settings: Settings) -> Settings:
    """Without what belongs to a trial, or to `run`."""
    tables = {
        "time": settings.time.without("end"),
        "units": settings.units.without("twitch_time"),
        "fibres": settings.fibres.without("jitter"),
        "needles": [needle.without("band") for needle in settings.needles],
    }
    if limb := settings.limb:
        muscles = {name: muscle.with_its_units() for name, muscle in limb.muscles.items()}
        tables["limb"] = limb.model_copy(update={"muscles": muscles})
    return settings.without(*_NOT_OF_SUBJECT).model_copy(update=tables)


def _moving(settings: Settings) -> MechanicsSettings | None:
    """The mechanics that gives the limb its shapes, if it has any."""
    if not settings.recording.deform:
        return None
    mechanics, key = settings.mechanics, "recording.deform"
    if not settings.limb:
        raise SettingError(key, "has no effect without a [limb], since layers always deform.\nRemove it.")
    if mechanics.stretch is None and mechanics.prestretch == 1:
        raise SettingError(key, "has no effect unless mechanics.stretch changes the length.\nRemove it.")
    for name in [name for name, muscle in settings.limb.muscles.items() if muscle.stretch]:
        raise SettingError(
            f"limb.muscles.{name}.stretch",
            f"under {key}, the active muscle alone moves the limb, and carries {name} along.\n"
            "Remove one of the two keys.",
        )
    return MechanicsSettings(**{key: getattr(mechanics, key) for key in OF_SHAPE})


def _stretches(settings: Settings) -> list[Floats]:
    """For each muscle, those at which its potentials are computed."""
    pools, deforms = settings.pools(), settings.recording.deform
    courses = [(pools[0] if deforms else pool).stretches for pool in pools]
    if settings.recording.lengths and not any(map(np.ptp, courses)):
        raise SettingError(
            "recording.lengths", "has no effect unless mechanics.stretch changes the length.\nRemove it."
        )

    def spread(course: Floats) -> Floats:
        usual = int(np.ceil(np.ptp(course) / (_SHAPE_STEP if deforms else _STRETCH_STEP) - 1e-9)) + 1
        return np.linspace(
            course.min(), course.max(), (settings.recording.lengths or usual) if np.ptp(course) else 1
        )

    return list(map(spread, courses))
