"""What an amplifier does to the channels: noise and mains, filters, clipping and quantisation."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from participants.common.settings.checks import check_amplifier
from participants.common.settings.sections.muscle_case import Settings
from participants.common.settings.sections.recording import RecordingSettings
from participants.electrophysiology.motor_units.seeds import MAINS, NOISE, random_stream

_FAULT, _MAINS_SCATTER, _NOTCH_QUALITY = 0.5, 0.2, 30
"""The first is in mV."""


class Amplifier:
    """Takes consecutive blocks. Its output does not depend on how the signal is cut into them."""

    def __init__(
        self, settings: RecordingSettings, rate: float, channels: Sequence[str], seed: int, number: int = 0
    ) -> None:
        """Amplifiers of different `number` have their own noise, and the same mains."""
        check_amplifier(settings, rate, channels)
        self._settings, self._rate, self._done = settings, rate, 0
        seed = seed if settings.seed is None else settings.seed
        faults = np.array([settings.bad_channels.get(name, "") for name in channels])
        self._stream, self._is_flat = random_stream(seed, NOISE, number), faults == "flat"
        self._noise = np.hypot(settings.noise, _FAULT * (faults == "noisy")).astype(np.float32)
        mains = random_stream(seed, MAINS)
        self._phase = mains.uniform(0, 2 * np.pi)
        self._mains = settings.mains * (1 + _MAINS_SCATTER * mains.normal(size=len(channels))) + _FAULT * (
            faults == "mains"
        )
        self._sections = np.empty((0, 6))
        if settings.band or settings.notch:
            from scipy import signal

            band = (
                [signal.butter(settings.filter_order, settings.band, "bandpass", fs=rate, output="sos")]
                if settings.band
                else []
            )
            notch = (
                [np.concatenate(signal.iirnotch(settings.mains_frequency, _NOTCH_QUALITY, rate))]
                if settings.notch
                else []
            )
            self._sections = np.vstack([*band, *notch])
        self._state = np.zeros((len(self._sections), 2, len(channels)))

    def __call__(self, emg: np.ndarray) -> np.ndarray:
        """(samples, channels) in mV."""
        settings, times = self._settings, (self._done + np.arange(len(emg))) / self._rate
        self._done += len(emg)
        if self._noise.any():
            emg = emg + self._noise * self._stream.standard_normal(emg.shape, np.float32)
        if self._mains.any():
            emg = emg + np.outer(
                np.sin(2 * np.pi * settings.mains_frequency * times + self._phase), self._mains
            )
        if len(self._sections):
            from scipy import signal

            emg, self._state = signal.sosfilt(self._sections, emg, axis=0, zi=self._state)
        if settings.range:
            step = 2 * settings.range / 2**settings.bits if settings.bits else 0.0
            emg = (step * np.rint(emg / step) if step else emg).clip(-settings.range, settings.range - step)
        return np.where(self._is_flat, 0, emg) if self._is_flat.any() else emg


class Amplifiers:
    """One for the skin, and one for each needle. So a needle changes nothing on the other channels."""

    def __init__(self, settings: Settings, channels: Sequence[str]) -> None:
        given, needles = settings.recording, [(own.channels, own.band) for own in settings.needles]
        on_skin = list(channels[: len(channels) - sum(len(names) for names, _ in needles)])
        self._amplifiers, self._cuts = [], [0]
        for number, (names, band) in enumerate([(on_skin, None), *needles]):
            faults = {name: fault for name, fault in given.bad_channels.items() if name in names}
            own = given.model_copy(update={"band": band or given.band, "bad_channels": faults})
            self._amplifiers.append(Amplifier(own, settings.rate, names, settings.trial_seed, number))
            self._cuts.append(self._cuts[-1] + len(names))

    def __call__(self, emg: np.ndarray) -> np.ndarray:
        """In place."""
        for amplifier, (first, last) in zip(self._amplifiers, pairwise(self._cuts), strict=True):
            emg[:, first:last] = amplifier(emg[:, first:last])
        return emg
