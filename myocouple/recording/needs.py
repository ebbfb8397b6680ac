"""An estimate of the time and the memory of a first recording, from rates that were tuned to measured
ones."""

from typing import TYPE_CHECKING

from participants.common.settings.limits import as_size
from participants.common.settings.sections.muscle_case import Settings

if TYPE_CHECKING:
    from participants.common.anatomy.model import Anatomy
    from participants.electrophysiology.unit_potentials import MotorUnits


_START, _A_POINT, _A_FIBRE, _A_SAMPLE = 3.0, 10e-6, 25e-6, 5e-9
"""In s: of the process; of the lead fields at a point of a path; and for 32 channels, of a fibre's potential
and of a unit's sample."""
_PROCESS = 250e6


def describe_needs(anatomy: "Anatomy", muscles: list["MotorUnits"], settings: Settings) -> str:
    from participants.fat_layer.lead_field import lead_field_needs

    electrodes = len(anatomy.electrodes(settings.electrodes).names)
    seconds, memory = lead_field_needs(len(anatomy.points), electrodes)
    copies = len(muscles[0].stretches) if settings.recording.deform else 1
    shapes = copies * len({track.deformation for units in muscles for track in units.tracks})
    points = copies * [track.spans.size for units in muscles for track in units.tracks]
    fibres = sum(units.fibres.count * len(units.stretches) for units in muscles)
    samples = sum(len(units.pool) for units in muscles) * (settings.time.end or 0) * settings.rate / 1000
    seconds = (
        _START
        + shapes * seconds
        + (_A_POINT * sum(points) + _A_FIBRE * fibres + _A_SAMPLE * samples) * (0.5 + electrodes / 64)
    )
    memory = _PROCESS + max(memory, 4 * electrodes * (len(anatomy.points) + max(points)))
    duration = f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"
    return (
        f"A first recording needs about {as_size(memory)} of memory and, as a rough guess, {duration} on "
        "one core."
    )
