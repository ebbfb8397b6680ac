"""A motor unit's potential at the electrodes, from its fibres and the lead fields along their paths.

A fibre of conductance g gives -g times the integral of (dV/ds)(dL/ds). With L linear between a path's nodes,
that is the sum of V at each node times g times the kink of L there. The kinks of all fibres are first sorted
by the time at which the wave passes them, so the wave enters once for each unit, as a product of spectra.
"""

import ctypes
from dataclasses import dataclass
from functools import lru_cache
from importlib.resources import files

import numpy as np
from scipy import fft

from adapter.arrays import Floats
from participants.common.numerics.compiled_kernels import call, load_library
from participants.electrophysiology.player import OVERSAMPLING
from participants.electrophysiology.single_fibres.fibres import Fibres
from participants.electrophysiology.single_fibres.wave import MOST_MODES, Wave
from participants.electrophysiology.stepper import against_aliasing

_LANES = 8
_RINGING = 24
"""The filter against aliasing rings for this many samples."""


@dataclass(frozen=True)
class Window:
    """The samples of a potential, of which `delay` lie before the firing."""

    rate: float
    delay: int
    samples: int

    @classmethod
    def holding(cls, waves: list[Wave], travel: float, rate: float, margin: int = 0) -> "Window":
        """For waves that travel for up to some ms, with a `margin` of further samples in front."""
        delay = margin + _RINGING + int(np.ceil(-min(wave.times[0] for wave in waves) * rate / 1000))
        after = _RINGING + int(np.ceil((travel + max(wave.times[-1] for wave in waves)) * rate / 1000))
        return cls(rate, delay, fft.next_fast_len(delay + after, real=True))

    @property
    def bins_a_sample(self) -> int:
        """For sorting the kinks by time. At high rates a potential has little near half the rate."""
        return 8 if self.rate < 8000 else 4


@dataclass(frozen=True, eq=False)
class Paths:
    arcs: Floats
    """(paths, nodes) distances from their starts, in cm."""
    slopes: np.ndarray
    """(paths, nodes - 1, channels) of the lead fields along them, in single precision. The kernel is
    fastest for `padded` ones."""


def padded(channels: int) -> int:
    return -(-channels // _LANES) * _LANES


def unit_potential(fibres: Fibres, wave: Wave, paths: Paths, sigma_i: float, window: Window) -> np.ndarray:
    """(OVERSAMPLING * samples, channels) in mV."""
    cycles = fft.rfftfreq(window.samples, 1000 / window.rate)[:, None]
    spectrum = np.zeros((len(cycles), paths.slopes.shape[2]), complex)
    for delay in np.unique(fibres.delays):
        prompt = _spectrum(fibres[fibres.delays == delay], wave, paths, sigma_i, window)
        spectrum += prompt * np.exp(-2j * np.pi * cycles * delay)
    return fft.irfft(spectrum, OVERSAMPLING * window.samples, axis=0).astype(np.float32)


def _spectrum(fibres: Fibres, wave: Wave, paths: Paths, sigma_i: float, window: Window) -> np.ndarray:
    """(frequencies, channels) of fibres that begin at the firing."""
    width, bins = paths.slopes.shape[2], window.bins_a_sample * window.samples
    births, ends = wave.births.shape[1], wave.ends.shape[1]
    moving, birth = np.zeros((1 + ends, bins, width), np.float32), np.zeros((births, width), np.float32)
    scales = np.sqrt(fibres.diameters / wave.diameter)
    speed = float(wave.velocity * 1000 / window.rate / window.bins_a_sample)
    last = (
        np.maximum(fibres.junctions - fibres.starts, fibres.ends - fibres.junctions) / (speed * scales)
    ).max(initial=0)
    assert last < bins - 2
    call(
        _kernel(width).sort_by_time,
        *(
            len(scales),
            fibres.paths,
            fibres.starts,
            fibres.junctions,
            fibres.ends,
            scales,
            sigma_i * fibres.areas,
        ),
        *(paths.arcs.shape[1], paths.arcs, paths.slopes, speed, float(wave.spacing)),
        *(*wave.births.shape, wave.births, *wave.ends.shape, wave.ends, bins, moving[0], birth, moving[1:]),
        wave.lags * wave.velocity / speed,
    )
    courses = _spectra(wave, window)
    sorted_kinks = fft.rfft(moving, axis=1)[:, : courses.shape[1]]
    spectrum = np.einsum("kf,kfe->fe", np.delete(courses, np.s_[1 : 1 + births], axis=0), sorted_kinks)
    spectrum /= (
        np.sinc(np.arange(len(spectrum)) / bins)[:, None] ** 2
    )  # sharing between two bins has smoothed it
    return spectrum + courses[1 : 1 + births].T @ birth


@lru_cache(maxsize=32)
def _spectra(wave: Wave, window: Window) -> np.ndarray:
    """(courses, frequencies) filtered, delayed, and scaled for the inverse transform."""
    shares, step = fft.rfftfreq(window.samples), 1000 / window.rate
    phases = np.exp(-2j * np.pi * (wave.times[:, None] / step + window.delay) * shares)
    is_known = shares / step < 0.5 / (wave.times[1] - wave.times[0])
    return (
        wave.courses
        @ phases
        * against_aliasing(shares)
        * is_known
        * OVERSAMPLING
        * (wave.times[1] - wave.times[0])
        / step
    )


@lru_cache
def _kernel(width: int) -> ctypes.CDLL:
    source = files(__package__).joinpath("potentials.c").read_text()
    return load_library(f"#define WIDTH {width}\n#define MOST_MODES {MOST_MODES}\n{source}")
