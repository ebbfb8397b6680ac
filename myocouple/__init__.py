"""Skeletal muscle from motor-unit firings to surface EMG and force.

The names here load when they are first used, so that a command starts quickly and without MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from myocouple.interface import cohort, lead_field, load, record, run
    from myocouple.recording.result import Recording
    from myocouple.recording.signals import Fatigue
    from myocouple.recording.stream import Stream
    from myocouple.subject import Muscle, Subject
    from participants.common.errors import InputError, SimulationError
    from participants.fat_layer.lead_field import LeadField

__all__ = [
    "Fatigue",
    "InputError",
    "LeadField",
    "Muscle",
    "Recording",
    "SimulationError",
    "Stream",
    "Subject",
    "cohort",
    "lead_field",
    "load",
    "record",
    "run",
]
_MODULES = {
    "InputError": "participants.common.errors",
    "SimulationError": "participants.common.errors",
    "Subject": "myocouple.subject",
    "Muscle": "myocouple.subject",
    "Recording": "myocouple.recording.result",
    "Stream": "myocouple.recording.stream",
    "Fatigue": "myocouple.recording.signals",
    "LeadField": "participants.fat_layer.lead_field",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES.get(name, "myocouple.interface")), name)


def __dir__() -> list[str]:
    return __all__
