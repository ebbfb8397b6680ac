"""Opens a case for a recording or for its lead fields, which need no coupling."""

import math

from adapter import config
from myocouple.recording.formats.limits import check_formats
from participants.common.anatomy.electrodes.montage import channel_names
from participants.common.errors import InputError, SettingError
from participants.common.settings.case import Case
from participants.common.settings.checks import check_amplifier, check_anatomy, check_frequency
from participants.common.settings.limits import check_magnitudes
from participants.common.settings.loading import NO_FILE, CaseSource, load_settings
from participants.common.settings.sections.muscle_case import Settings


def load_uncoupled(source: CaseSource) -> Case:
    """Without `time.end`, the end is that of the coupling, if there is one."""
    settings = load_settings(source)
    if settings.program:
        raise InputError(
            f"{source.place('program')}: this case has a program of its own, and no muscle.\n"
            "Use myocouple run."
        )
    xml = settings.coupling or source.path.with_name("precice-config.xml")
    has_coupling = settings.coupling or (
        settings.coupling is None and source.path != NO_FILE and xml.exists()
    )
    if settings.time.end is None and has_coupling:
        end = Case(settings, source, config.load(xml)).end
        settings = settings.model_copy(
            update={"time": settings.time.model_copy(update={"end": end if end < math.inf else None})}
        )
    case = Case(settings, source, None, is_recording=True)
    with case.locating_errors():
        check_magnitudes("", settings.model_dump(exclude_unset=True, warnings=False))
        check_anatomy(settings)
    return case


def check_output(settings: Settings, rate: float, end: float) -> list[str]:
    """Refuse now what the amplifier or a format would refuse after the work. Returns the channels' names."""
    channels = channel_names(settings.electrodes)
    taken = {name.casefold() for name in ["time_ms", "force", *channels]}
    for index, needle in enumerate(settings.needles):
        for name in needle.channels:
            if name.casefold() in taken:
                raise SettingError(
                    f"needles.{index}.name", f'"{name}" is taken.\nGive each needle its own name.'
                )
            taken.add(name.casefold())
        check_frequency(f"needles.{index}.band", needle.band[1] if needle.band else None, rate)
        channels += needle.channels
    check_amplifier(settings.recording, rate, channels)
    check_formats(settings.recording.formats, end * rate / 1000, len(channels))
    return channels
