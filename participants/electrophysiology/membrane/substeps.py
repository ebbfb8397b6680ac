"""Finds the longest step that a model can take, from trial action potentials."""

from contextlib import suppress

import numpy as np

from adapter.arrays import Floats
from participants.common.errors import SettingError
from participants.electrophysiology.membrane.kernel import KernelArrays
from participants.electrophysiology.membrane.model import MembraneModel

CALM = 10.0
"""In mV. A membrane this near to rest may take longer steps."""
_RAISES = np.array([95.0, 125.0])  # mV above rest, one trial cell each
_INTERVAL = 0.125  # ms between the samples of a trial
_SAMPLES = 80
_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048)
_TOLERANCE = 0.02
# A run takes shorter steps than the trial that passed, as tissue may drive a cell a little harder.
_SAFETY = 0.8


def longest_steps(model: MembraneModel, parameters: Floats) -> tuple[float, float]:
    """In ms, for any cell with the given (parameters,) and for a calm one. Nothing else matters, such as the
    rank. The calm trials are the recovery from the action potential, and that from a dip below rest."""
    start = np.repeat(model.initial_state[:, None], 2, axis=1)
    start[0] += _RAISES
    step, after = _longest_step(model, parameters, start)
    after[:, 1] = model.initial_state
    after[0, 1] -= CALM
    with suppress(SettingError):
        return step, max(step, _longest_step(model, parameters, after)[0])
    return step, step


def _longest_step(model: MembraneModel, parameters: Floats, start: Floats) -> tuple[float, Floats]:
    """It comes with the (states, cells) at the trial's end."""
    traces: dict[int, Floats | None] = {}
    for count in _COUNTS:
        for needed in (count, 2 * count):
            if needed not in traces:
                traces[needed] = _trial(model, parameters, start, needed)
        coarse, fine = traces[count], traces[2 * count]
        if coarse is not None and fine is not None and _agree(coarse, fine):
            return _SAFETY * _INTERVAL / count, fine[-1]
    raise SettingError(
        "membrane.substeps",
        f"a trial action potential of {model.settings.model} does not converge, even with steps of "
        f"{_INTERVAL / _COUNTS[-1]:.1g} ms.\n"
        "Check the model and its constants, or give a number of substeps.",
    )


def _trial(model: MembraneModel, parameters: Floats, start: Floats, count: int) -> Floats | None:
    """The (samples, states, cells) trace with `count` steps between samples, or None if it blows up."""
    cells = KernelArrays(model.kernel, model.initial_state, np.array([start.shape[1]]), parameters[None])
    cells.state[:] = start
    substeps = np.array([count], dtype=np.int64)
    trace = np.empty((_SAMPLES, *cells.state.shape))
    for sample in range(_SAMPLES):
        if not cells.step(sample * _INTERVAL, _INTERVAL, substeps):
            return None
        trace[sample] = cells.state
    return trace


def _agree(coarse: Floats, fine: Floats) -> bool:
    """Whether each state's mean difference is small against the range that the state covers."""
    scale = np.ptp(fine, axis=0) + 1e-6 * np.abs(fine).max(axis=0) + 1e-12
    with np.errstate(over="ignore"):
        return bool(np.all(np.abs(coarse - fine).mean(axis=0) <= _TOLERANCE * scale))
