"""A fibre's action potential as a travelling wave, with corrections near the junction and near an end.

At a distance x from the junction, on a side of length h, the voltage is

    W(t - x/v) + sum_k b_k(x) B_k(t) + sum_k e_k(h - x) E_k(t - h/v).

The sums are singular-value decompositions of what a cable does beyond the travelling wave. On a cable, all
lengths and the velocity scale with the root of the diameter, so one wave serves fibres of similar diameters.
"""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from adapter.arrays import Floats, Indices
from participants.common.errors import SettingError
from participants.common.settings.limits import require_memory
from participants.common.settings.sections.muscle_case import Settings
from participants.common.settings.sections.numerics import TimeSettings
from participants.electrophysiology.membrane import MembraneModel
from participants.electrophysiology.mesh_checks import cable_warnings
from participants.electrophysiology.motor_units.pool import Pool
from participants.electrophysiology.single_fibres.cable import cable_voltages

log = logging.getLogger(__name__)

_MOST_DIAMETERS, MOST_MODES, _WEAKEST_MODE = 12, 12, 1e-3
_CABLE, _BIRTH, _STATIONS, _END = 24, 12, (12, 15, 18), 6
"""In units of the distance that the voltage diffuses in 1 ms: the cable, the reach of the birth, the places
at which the wave is measured, and the reach of the end."""
_BEFORE, _LONGEST, _LATEST = 3.0, 60.0, 400.0
"""In ms: how long a wave is followed before and after it arrives, and how long it may take to."""
_SHORTEST_STEP = 2e-4
"""In ms."""
_EXCITED, _AT_REST = 30.0, 3e-3
"""In mV above rest, and as a share of the peak."""


@dataclass(frozen=True, eq=False)
class Wave:
    diameter: float
    """In cm."""
    velocity: float
    """In cm/ms."""
    times: Floats
    """Evenly spaced, in ms."""
    courses: Floats
    """(1 + births + ends, times) in mV: W, each B_k and each E_k."""
    spacing: float
    """Of the profiles' points, in cm."""
    births: Floats
    """(points, births) the profiles b_k."""
    ends: Floats
    """(points, ends) the profiles e_k."""
    lags: Floats
    """(points,) how much later than x/v the young wave arrives, in ms. That delays its extinction too."""


def rosenfalck() -> Wave:
    """96 z^3 exp(-z) mV at z mm behind the front (Rosenfalck 1969)."""
    times = np.arange(0, 6, 0.005)
    return Wave(
        50e-4,
        0.4,
        times,
        (96 * (4 * times) ** 3 * np.exp(-4 * times))[None],
        1.0,
        np.empty((0, 0)),
        np.empty((0, 0)),
        np.empty(0),
    )


def waves_of(pool: Pool, settings: Settings, known: dict[bytes, list[Wave]] | None = None) -> list[Wave]:
    """A wave for each unit. Units that differ only a little in their diameter share theirs.

    So do pools with the same kinds of fibre, if they are given one dict of those that are `known`.
    """
    if settings.fibres.wave == "rosenfalck":
        return [rosenfalck()] * len(pool)
    constants = settings.membrane.constants
    listed = {name: value for name, value in constants.items() if isinstance(value, list)}
    for name, value in listed.items():
        if len(value) != len(pool):
            raise SettingError(
                "membrane.constants",
                f'"{name}" has {len(value)} values, but a pool has {len(pool)} units.\n'
                "Give one number, or one for each unit.",
            )
    am = pool.am
    if len(np.unique(am)) > _MOST_DIAMETERS:
        steps = np.geomspace(am.min(), am.max(), _MOST_DIAMETERS)
        am = steps[np.abs(np.log(am[:, None] / steps)).argmin(axis=1)]
    kinds, of_unit = np.unique(np.column_stack([am, pool.cm, *listed.values()]), axis=0, return_inverse=True)
    known, key = {} if known is None else known, kinds.tobytes()
    if key not in known:
        known[key] = _of_kinds(
            kinds, constants | dict(zip(listed, kinds.T[2:].tolist(), strict=True)), settings
        )
    return [known[key][index] for index in of_unit.ravel()]


def _of_kinds(kinds: Floats, by_kind: dict[str, Any], settings: Settings) -> list[Wave]:
    """Their first columns are Am and Cm, and the membrane's constants are given `by_kind`."""
    scales = np.sqrt(settings.muscle.intracellular[0] / (kinds[:, 0] * kinds[:, 1]))
    dx = settings.muscle.cell_length
    for warning in cable_warnings(dx, scales.min()):
        log.warning("%s", warning)
    scale = max(scales.max(), settings.stimulus.width / 2, dx) / dx
    if not scales.min() > 0 or scale > 1000:
        raise SettingError(
            "muscle.cell_length",
            "with it and muscle.sigma_i, a cable cannot carry a wave in fewer than 24,000 cells.\n"
            "Check both.",
        )
    nodes, step = round(_CABLE * scale) + 1, settings.time.step
    if step < _SHORTEST_STEP:
        raise SettingError(
            "time.step", f"a cable would take over {_LONGEST / step:.2g} steps.\nIt is in ms; lengthen it."
        )
    size = 20 * len(kinds) * nodes * _LONGEST / step
    require_memory(size, "time.step", "the cables' voltages", "Lengthen it, or muscle.cell_length.")
    model = MembraneModel(settings.membrane.model_copy(update={"constants": by_kind}))

    def waves_at(dt: float) -> list[Wave]:
        stepped = settings.model_copy(update={"time": settings.time.model_copy(update={"step": dt})})
        voltages = _until_at_rest(model, stepped, kinds[:, 0], kinds[:, 1], nodes)
        return [
            _decomposed(voltage, 4 / kind[0], scale, dx, dt)
            for voltage, kind in zip(voltages, kinds, strict=True)
        ]

    waves = waves_at(step)
    if step > (usual := TimeSettings().step):
        coarse, fine = waves[0].velocity, waves_at(usual)[0].velocity
        if abs(coarse / fine - 1) > 0.05:
            log.warning(
                "With time.step = %g ms a fibre conducts at %.2f m/s, and with %g ms at %.2f. That key is "
                "the step of the membranes; recording.rate sets the samples.",
                *(step, 10 * coarse, usual, 10 * fine),
            )
    return waves


def _until_at_rest(model: MembraneModel, settings: Settings, am: Floats, cm: Floats, nodes: int) -> Floats:
    """(cables, times, nodes)"""
    frames, dt, peaks, arrival = [], settings.time.step, np.zeros(len(am)), np.inf
    calm = 0.0
    for step, frame in enumerate(cable_voltages(model, settings, am, cm, nodes)):
        frames.append(frame.astype(np.float32))
        np.maximum(peaks, frame[:, -1], out=peaks)
        arrival = min(arrival, step * dt if peaks.min() > _EXCITED else np.inf)
        is_calm = np.abs(frame).max(axis=1) < _AT_REST * np.maximum(peaks, _EXCITED)
        calm = calm + dt if is_calm.all() else 0.0
        if calm > _BEFORE or step * dt > min(arrival + _LONGEST, _LATEST):
            break
    if np.isinf(arrival):
        raise SettingError(
            "membrane.model",
            f"in a fibre of {4e4 / am[peaks.argmin()]:.3g} um, a firing starts no action potential that "
            "travels.\n"
            "Strengthen the stimulus, shorten muscle.cell_length or time.step, or check the model's "
            "constants.",
        )
    return np.stack(frames, axis=1).astype(float)


def _decomposed(voltage: Floats, diameter: float, scale: float, dx: float, dt: float) -> Wave:
    """From a cable's (times, nodes) voltage. `scale` is the unit of the distances above, in nodes."""
    simulated, x = dt * np.arange(len(voltage)), dx * np.arange(voltage.shape[1])
    first, middle, last = (round(station * scale) for station in _STATIONS)
    arrivals = _arrivals(voltage[:, first : last + 1], voltage[:, middle].max() / 2) * dt
    velocity = 1 / np.polyfit(x[first : last + 1], arrivals, 1)[0]
    front = arrivals[middle - first] - x[middle] / velocity
    times = dt * np.arange(np.floor((min(front, 0) - _BEFORE) / dt), (simulated[-1] - x[-1] / velocity) / dt)

    def at(values: Floats, moments: Floats) -> Floats:
        inside = ((moments >= 0) & (moments <= simulated[-1])).reshape(
            *moments.shape, *[1] * (values.ndim - 1)
        )
        return CubicSpline(simulated, values)(moments.clip(0, simulated[-1])) * inside

    def travelling(moments: Floats) -> Floats:
        return at(voltage[:, middle], moments + x[middle] / velocity)

    near, far = (round(reach * scale) for reach in (_BIRTH, _END))
    birth = at(voltage[:, :near], times + 1e-12) - travelling(times[:, None] - x[:near] / velocity)
    end = at(voltage[:, ::-1][:, :far], times + x[-1] / velocity) - travelling(
        times[:, None] + x[:far] / velocity
    )
    (births, birth_courses), (ends, end_courses) = _modes(birth), _modes(end)
    courses = np.vstack([travelling(times), birth_courses, end_courses]) * _fading(len(times), 0.15)
    lags = _arrivals(voltage[:, :near], voltage[:, middle].max() / 2) * dt - front - x[:near] / velocity
    return Wave(diameter, velocity, times, courses, dx, births, ends, lags)


def _arrivals(voltage: Floats, level: float) -> Floats:
    """In steps, when each column first rises through a level."""
    after: Indices = (voltage >= level).argmax(axis=0)
    high, low = (voltage[rows, np.arange(len(after))] for rows in (after, after - 1))
    return after - (high - level) / (high - low)


def _modes(rest: Floats) -> tuple[Floats, Floats]:
    """(points, modes) profiles that fade with the distance, and their (modes, times) courses."""
    courses, sizes, profiles = np.linalg.svd(rest * _fading(rest.shape[1], 0.3), full_matrices=False)
    count = min(np.count_nonzero(sizes > _WEAKEST_MODE * sizes[0]), MOST_MODES)
    return np.ascontiguousarray(profiles[:count].T), (courses[:, :count] * sizes[:count]).T


def _fading(count: int, share: float) -> Floats:
    """Ones, of which the last share falls smoothly to zero."""
    return np.sin(np.pi / 2 * (np.linspace(1, 0, count) / share).clip(0, 1)) ** 2
