"""Gives the muscles the drives and the stretches that [[trials]] and [opensim] make for them."""

import logging
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic_core import PydanticCustomError

from adapter.config.spelling import suggest
from participants.common.settings.sections.limb import LimbMuscle
from participants.common.settings.sections.motor_units import FiringSettings, UnitSettings
from participants.common.settings.sections.trials import MAX_TRIALS, trial_drives

if TYPE_CHECKING:
    from participants.common.settings.sections.muscle_case import Settings

log = logging.getLogger(__name__)

_LONE_MUSCLE = "muscle"
"""The name of the one that a case without a limb has."""


def with_courses(settings: "Settings") -> dict[str, Any]:
    """The tables that change. Any muscle that they name gets a pool, and one without any input rests."""
    if not (settings.trials or settings.gestures or settings.opensim):
        return {}
    gestures, named = settings.all_gestures, _named_muscles(settings)
    limb, firing, mechanics = settings.limb, settings.firing, settings.mechanics
    active = (limb.active_among(limb.named_tissues) or next(iter(named), "")) if limb else _LONE_MUSCLE
    start = firing.start if "start" in firing.model_fields_set else None
    measured, stretches = settings.opensim.courses(start) if settings.opensim else ({}, {})
    made = trial_drives(settings.trials, gestures, firing.seed_for(settings.units))

    def driven(name: str, own: FiringSettings | None, follows: bool) -> FiringSettings | None:
        has_input = follows or (own and (not own.is_driven or "drive" in own.model_fields_set))
        if has_input and name not in named:
            return own
        return _driven(own or FiringSettings(), measured.get(name), made.get(name), named.get(name, ""))

    tables: dict[str, Any] = {"firing": driven(active, firing, False)}
    if stretches:
        # A file's lengths are not known as shares of the optimal one.
        values = {"force_length": False} | ({"stretch": stretches[active]} if active in stretches else {})
        tables["mechanics"] = _filled(mechanics, values)
    if limb:
        muscles = dict(limb.muscles)
        for name in [name for name in dict.fromkeys([*limb.further, *named]) if name != active]:
            muscle = muscles.get(name, LimbMuscle())
            muscle = _filled(muscle, {"stretch": stretches[name]} if name in stretches else {})
            own = driven(name, muscle.firing, muscle.synergist)
            muscles[name] = muscle.model_copy()
            vars(muscles[name]).update(firing=own, units=muscle.units or UnitSettings())
        chosen = {} if limb.active_among(limb.named_tissues) else {"active": active or None}
        tables["limb"] = limb.model_copy(update={"muscles": muscles, **chosen})
    if settings.time.end is None and (settings.trials or measured):
        ends = [sum(table.duration for table in settings.trials), *(x[-1][0] for x in measured.values())]
        tables["time"] = settings.time.model_copy(update={"end": max(ends) if max(ends) > 0 else None})
    return tables


def _named_muscles(settings: "Settings") -> dict[str, str]:
    """With the key that names each."""
    gestures, named = settings.all_gestures, dict[str, str]()
    if sum(table.repeat * len(table.gestures) for table in settings.trials) > MAX_TRIALS:
        raise _error("trials", f"these are over {MAX_TRIALS:,} trials.\nLower repeat.")
    for number, table in enumerate(settings.trials):
        for name in table.gestures:
            if name not in gestures:
                remedy = suggest(name, gestures) if gestures else "Define it in [gestures]."
                raise _error(f"trials.{number}.gesture", f'there is no gesture "{name}".\n{remedy}')
            named |= dict.fromkeys(gestures[name], f"trials.{number}.gesture")
    for name, levels in settings.gestures.items():
        named |= {muscle: f"gestures.{name}.{muscle}" for muscle in levels}
    named |= {
        name: f"opensim.muscles.{name}" for name in (settings.opensim.muscles if settings.opensim else ())
    }
    limb = settings.limb
    tissues = limb.named_tissues if limb else [_LONE_MUSCLE]
    muscles = [name for name in tissues if not limb or limb.kind_of(name) in ("muscle", None)]
    for name, key in named.items():
        if tissues and name not in muscles:
            raise _error(key, f'there is no muscle "{name}".\n{suggest(name, muscles)}')
    return named


def _driven(firing: FiringSettings, measured: Any, made: Any, key: str) -> FiringSettings:
    """The trials add to the muscle's own drive, or else to that from OpenSim."""
    if not firing.is_driven:
        raise _error(key, "this drives a muscle whose firings are given.\nRemove one of the two.")
    own = firing.course if "drive" in firing.model_fields_set else measured
    drive = _added([own, made]) if own and made else own or made or 0.0
    return _filled(firing, {"drive_is": "force"}).model_copy(update={"drive": drive})


def _added(courses: Iterable[list[list[float]]]) -> list[list[float]]:
    arrays = [np.transpose(course) for course in courses]
    times = np.unique(np.concatenate([times for times, _ in arrays]))
    levels = [sum(np.interp(at, *array) for array in arrays) for at in (np.nextafter(times, -np.inf), times)]
    return np.column_stack([np.repeat(times, 2), np.transpose(levels).ravel().clip(0, 1)]).tolist()


def _filled(table: Any, values: Mapping[str, Any]) -> Any:
    """With those values that it does not set itself."""
    return table.model_copy(update={key: x for key, x in values.items() if key not in table.model_fields_set})


def _error(key: str, cause: str) -> PydanticCustomError:
    return PydanticCustomError("drives", "{cause}", {"key": key, "cause": cause})
