"""Channels, and the montages that make them of electrodes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adapter.arrays import Floats
from participants.common.anatomy.electrodes.table import grid_names, named_electrodes
from participants.common.errors import SettingError
from participants.common.settings.sections.output import ElectrodeSettings

_STENCILS = {"monopolar": [1.0], "single-differential": [-1.0, 1.0], "double-differential": [1.0, -2.0, 1.0]}
_SUFFIXES = {"monopolar": "", "single-differential": "_sd", "double-differential": "_dd"}


@dataclass(frozen=True, eq=False)
class Channels:
    """Named linear functions of the potential."""

    names: list[str]
    weights: sparse.csr_array
    """(channels, nodes) over the nodes of the whole anatomy."""
    positions: Floats
    """(channels, 3) the mean position of each channel's electrodes, in cm."""


def in_montage(electrodes: Channels, settings: ElectrodeSettings, needles: int = 0) -> Channels:
    """The channels that the settings make of monopolar ones. The last, of `needles`, stay as they are."""
    on_skin = len(electrodes.names) - needles
    matrix = montage_matrix(on_skin, settings, needles)
    return Channels(
        _named(electrodes.names[:on_skin], settings) + electrodes.names[on_skin:],
        sparse.csr_array(matrix @ electrodes.weights),
        amid(matrix, electrodes.positions),
    )


def amid(montage: sparse.csr_array, positions: Floats) -> Floats:
    """(channels, 3) the mean position of each channel's electrodes."""
    members = montage.astype(bool)
    return members @ positions / members.sum(axis=1)[:, None]


def channel_names(settings: ElectrodeSettings) -> list[str]:
    """Those of `in_montage`, which are known without the anatomy."""
    names = named_electrodes(settings)[0] if settings.positions else grid_names(settings)
    return _named(names, settings)


def _named(electrodes: list[str], settings: ElectrodeSettings) -> list[str]:
    count = montage_matrix(len(electrodes), settings).shape[0]
    return [name + _SUFFIXES[settings.montage] for name in electrodes[:count]]


def montage_matrix(electrodes: int, settings: ElectrodeSettings, needles: int = 0) -> sparse.csr_array:
    """(channels + needles, electrodes + needles)"""
    stencil, columns = _STENCILS[settings.montage], 1 if settings.positions else settings.columns
    if (count := electrodes - (len(stencil) - 1) * columns) < 1:
        raise SettingError(
            "electrodes.montage", f"it needs {len(stencil)} electrodes in a column.\nAdd more rows."
        )
    of_skin = sparse.diags_array(
        stencil, offsets=columns * np.arange(len(stencil)), shape=(count, electrodes)
    )
    return sparse.block_diag([of_skin, sparse.eye_array(needles)], "csr")
