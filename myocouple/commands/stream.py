"""`myocouple stream`: a case's EMG in real time, as an outlet of the Lab Streaming Layer."""

import logging
import math
import signal
import time
from pathlib import Path
from typing import Any

import numpy as np

from myocouple.calls import ranks_of
from myocouple.launcher.logs import log_to_console
from myocouple.recording.case import load_uncoupled
from myocouple.recording.stream import Stream, open_stream
from participants.common.errors import InputError
from participants.common.settings.case import case_file
from participants.common.settings.loading import read_source

log = logging.getLogger(__name__)

_STEP, _LATE = 10.0, 0.5
"""In ms; and the s by which the stream may fall behind before it says so."""
_THIS_MACHINE = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -2
"""
"""LSL then neither asks nor answers by broadcast or multicast."""


def stream_case(
    folder: Path, overrides: list[str], name: str, gestures: str | None, seconds: float | None, network: bool
) -> None:
    lsl = _library(network)
    log_to_console()
    case = load_uncoupled(read_source(case_file(folder), overrides))
    if not name.strip():
        raise InputError("--name: a stream needs one.\nGive some text.")
    if gestures and not case.settings.all_gestures:
        raise InputError("--gestures: the case has none.\nDefine them in [gestures], or leave it out.")
    with case.locating_errors():
        stream, _ = open_stream(case.settings, None, ranks_of(None))
    emg = _outlet(lsl, name, "EMG", stream.channels, stream.rate, "microvolts")
    forces = _outlet(lsl, f"{name}-force", "Force", stream.muscles, stream.rate, "newtons")
    inlet = _Gestures(lsl, gestures or f"{name}-gestures", stream) if stream.gestures else None
    where = "the network" if network else "this machine"
    log.info(
        'Sending "%s" to %s: %d channels at %g Hz. Ctrl-C ends it.',
        name,
        where,
        len(stream.channels),
        stream.rate,
    )
    ended: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: ended.append(number))
    began, is_late = lsl.local_clock(), False
    while not ended and stream.time < 1000 * (math.inf if seconds is None else seconds):
        block = stream.step(_STEP, gesture=inlet.latest() if inlet else None)
        if (ahead := began + stream.time / 1000 - lsl.local_clock()) < -_LATE and not is_late:
            log.warning("The stream is slower than real time. Use fewer units or channels, or a lower rate.")
            is_late = True
        time.sleep(max(ahead, 0))
        if len(block.emg):
            stamp = began + block.times[-1] / 1000
            emg.push_chunk(1000 * block.emg, stamp)
            forces.push_chunk(np.column_stack([block.force, *block.other_forces.values()]), stamp)
    log.info("Sent %.1f s.", stream.time / 1000)


def _library(network: bool) -> Any:
    try:
        import pylsl
    except (ImportError, RuntimeError):
        raise InputError(
            "myocouple stream needs pylsl with its library.\nInstall it: pip install pylsl"
        ) from None
    if not network:
        pylsl.set_config_content(_THIS_MACHINE)
    return pylsl


def _outlet(lsl: Any, name: str, kind: str, channels: list[str], rate: float, unit: str) -> Any:
    info = lsl.StreamInfo(name, kind, len(channels), rate, "float32", f"myocouple {name}")
    info.set_channel_labels(channels)
    info.set_channel_types(kind)
    info.set_channel_units(unit)
    return lsl.StreamOutlet(info)


class _Gestures:
    """An inlet for a stream that may come and go. Its samples are names, or their numbers from 0."""

    def __init__(self, lsl: Any, name: str, stream: Stream) -> None:
        self._lsl, self._name, self._known, self._unknown = lsl, name, stream.gestures, set[str]()
        self._resolver, self._inlet = lsl.ContinuousResolver(), None
        listed = ", ".join(f"{number} {gesture}" for number, gesture in enumerate(self._known))
        log.info('It takes gestures from a stream "%s", by name or number: %s.', name, listed)

    def latest(self) -> str | None:
        """The last one that has come since the call before."""
        if self._inlet is None:
            for info in [info for info in self._resolver.results() if info.name() == self._name][:1]:
                self._inlet = self._lsl.StreamInlet(info, recover=False)
            return None
        try:
            samples = self._inlet.pull_chunk()[0]
        except self._lsl.util.LostError:
            self._inlet = None
            return None
        names = [name for sample in samples if (name := self._named(sample[0])) is not None]
        return names[-1] if names else None

    def _named(self, value: Any) -> str | None:
        text = value.strip() if isinstance(value, str) else f"{value:g}"
        if text in ("", *self._known):
            return text
        if text.isdecimal() and int(text) < len(self._known):
            return self._known[int(text)]
        if text not in self._unknown and len(self._unknown) < 100:
            self._unknown.add(text)
            log.warning("There is no gesture %r, so the last one goes on.", text[:40])
        return None
