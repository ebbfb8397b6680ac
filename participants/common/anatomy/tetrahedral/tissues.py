"""Checks of a limb's tissues against its settings, and their conductivities."""

from collections.abc import Collection, Iterable

import numpy as np

from adapter.arrays import Floats
from adapter.config.spelling import suggest
from participants.common.errors import SettingError
from participants.common.settings.sections.limb import CONDUCTIVITIES, LimbSettings


def check_names(names: Collection[str], settings: LimbSettings) -> None:
    """Every tissue that the settings name exists, and every tissue has a conductivity."""
    named: dict[str, Iterable[str]] = {
        "limb.sigma": settings.sigma,
        "limb.muscles": settings.muscles,
        "limb.active": filter(None, [settings.active]),
    }
    for key, given in named.items():
        for name in given:
            if name not in names:
                raise SettingError(key, f'the limb has no tissue "{name}".\n{suggest(name, names)}')
    for name in names:
        if name not in settings.sigma and settings.kind_of(name) is None:
            remedy = (
                " Or name the tissues in limb.tissues, as in { muscle = 1, fat = 2 }."
                if name.isdecimal()
                else ""
            )
            raise SettingError(
                "limb.sigma",
                f'the tissue "{name}" has no conductivity.\n'
                f"Give one in mS/cm, or [along, across] for a muscle.{remedy}",
            )


def active_muscle(names: Collection[str], settings: LimbSettings) -> str:
    found = settings.active_among(names)
    if found and found not in settings.further:
        return found
    muscles = [name for name in names if settings.kind_of(name) == "muscle"]
    raise SettingError(
        "limb.active",
        f"the limb has {'several muscles' if len(muscles) > 1 else 'no muscle'} for the tables [units] "
        "and [firing].\n"
        f"Name the one that the electrodes lie over: {', '.join(muscles or names)}.",
    )


def conductivities(names: Iterable[str], settings: LimbSettings) -> Floats:
    """(tissues, 2) along and across the fibres."""
    usual = CONDUCTIVITIES | dict(settings.usual_sigma.items())
    given = [settings.sigma.get(name) or usual[settings.kind_of(name) or ""] for name in names]
    return np.array([np.broadcast_to(sigma, 2) for sigma in given], float)
