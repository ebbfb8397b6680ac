"""The electrodes of any anatomy against their reference."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from adapter.arrays import Floats
from adapter.config.spelling import suggest
from participants.common.anatomy.electrodes.montage import Channels, in_montage
from participants.common.anatomy.electrodes.near_field import NearField, near_field
from participants.common.anatomy.electrodes.needles import Contact
from participants.common.anatomy.model import Anatomy, Conduction, Shape
from participants.common.anatomy.ties import TIE
from participants.common.errors import SettingError
from participants.common.settings.sections.numerics import NumericsSettings
from participants.common.settings.sections.output import ElectrodeSettings

_STRAP = 0.02
"""The share of the limb's length that is its start or its end."""


@dataclass(frozen=True, eq=False)
class VolumeConductor:
    """All that lead fields depend on."""

    conduction: Conduction
    electrodes: Channels
    """Those on the skin, and then the needles' channels. Each measures against the reference in proportion to
    the sum of its weights."""
    reference: Floats
    """(nodes,) weights."""
    near_fields: list[NearField]
    """What each of the needles' channels has besides."""


def volume_conductor(
    anatomy: Anatomy,
    settings: ElectrodeSettings,
    numerics: NumericsSettings,
    filling: Floats | None,
    deformation: float = 1.0,
    contacts: Sequence[Contact] = (),
) -> VolumeConductor:
    conduction = anatomy.conduction(filling, deformation)
    electrodes = anatomy.electrodes(
        settings, anatomy.displacement(deformation) if settings.attachment == "space" else None
    )
    reference = _reference(anatomy, settings, electrodes)
    moved = [replace(own, points=anatomy.carried(own.points, deformation)) for own in contacts]
    needles = [near_field(conduction, contact) for contact in moved]
    channels = Channels(
        electrodes.names + [contact.about.channel for contact in contacts],
        sparse.vstack([electrodes.weights, *(load for _, load in needles)], "csr"),
        np.vstack([electrodes.positions, *(anatomy.carried(own.centre, deformation) for own in contacts)]),
    )
    reference = anatomy.gauge(numerics) if reference is None else reference
    return VolumeConductor(conduction, channels, reference, [field for field, _ in needles])


def place_electrodes(anatomy: Anatomy, settings: ElectrodeSettings, shape: Shape = None) -> Channels:
    """The channels of emg.csv, row after row. A differential one is named after its first electrode.

    With a `shape`, the skin has moved under the electrodes.
    """
    electrodes = anatomy.electrodes(settings, shape)
    if (reference := _reference(anatomy, settings, electrodes)) is not None:
        ones = sparse.csr_array(np.ones((len(electrodes.names), 1)))
        electrodes = replace(
            electrodes, weights=electrodes.weights - ones @ sparse.csr_array(reference[None])
        )
    return in_montage(electrodes, settings)


def require_over_passive_tissue(anatomy: Anatomy, channels: Channels) -> None:
    """Where muscle and fat are two participants, the fat writes the channels."""
    if not anatomy.in_passive_tissue[channels.weights.indices[np.abs(channels.weights.data) > 1e-9]].all():
        raise SettingError(
            "electrodes",
            "an electrode lies on the bare muscle, where the participant Fat has no potential.\n"
            "Move it, cover the muscle by limb.fat_thickness, or set coupling = false.",
        )


def _reference(anatomy: Anatomy, settings: ElectrodeSettings, electrodes: Channels) -> Floats | None:
    """(nodes,) weights, or None for the gauge."""
    given, names, key = settings.reference, electrodes.names, "electrodes.reference"
    if anatomy.is_against_gauge and "reference" not in settings.model_fields_set:
        return None
    if isinstance(given, list):
        return anatomy.skin_weights(anatomy.skin.on_skin(given, key)[None]).toarray()[0]
    if given in names or given == "average":
        shares = np.array(names) == given if given in names else np.full(len(names), 1 / len(names))
        return electrodes.weights.T @ shares
    if given not in (words := ("skin", "start", "end")):
        raise SettingError(
            key, f'there is no electrode "{given}".\n{suggest(given, [*words, "average", *names[:100]])}'
        )
    skin = anatomy.skin
    chosen = skin.is_passive
    if given != "skin":
        heights = skin.surface.centres @ skin.limb_axis * (1 if given == "end" else -1)
        chosen = chosen & (heights >= heights[chosen].max() - _STRAP * np.ptp(heights) - TIE)
    return anatomy.skin_mean(chosen)
