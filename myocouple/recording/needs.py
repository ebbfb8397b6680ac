"""An estimate of the time and the memory of a first recording, from rates that were tuned to measured
ones."""

from typing import TYPE_CHECKING

from participants.common.settings.sections.muscle_case import Settings

if TYPE_CHECKING:
    from participants.common.anatomy.model import Anatomy
    from participants.electrophysiology.unit_potentials import MotorUnits


def describe_needs(anatomy: "Anatomy", muscles: list["MotorUnits"], settings: Settings) -> str:
    return ""
