"""The stage of a recording that does not depend on the drive: every unit's potential on every channel.

The ranks share out the paths, and then the units.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

from mpi4py import MPI

import numpy as np
from scipy import sparse

from adapter.arrays import Floats, Indices
from participants.common.anatomy.electrodes.montage import in_montage, montage_matrix
from participants.common.anatomy.electrodes.near_field import NearField
from participants.common.anatomy.electrodes.needles import Contact, place_needles
from participants.common.anatomy.electrodes.placing import VolumeConductor, volume_conductor
from participants.common.anatomy.model import Anatomy, Muscle, Track
from participants.common.settings.limits import require_memory
from participants.common.settings.sections.muscle_case import PoolSettings, Settings
from participants.electrophysiology.mesh_checks import ALIGNED
from participants.electrophysiology.motor_units.pool import Pool, build_pool, pool_on_lines
from participants.electrophysiology.motor_units.preview import units_preview
from participants.electrophysiology.single_fibres.at_contact import AtContact
from participants.electrophysiology.single_fibres.fibres import FibrePopulation, Fibres
from participants.electrophysiology.single_fibres.near_fibres import near_fibres
from participants.electrophysiology.single_fibres.potentials import (
    OVERSAMPLING,
    Paths,
    Window,
    padded,
    unit_potential,
)
from participants.electrophysiology.single_fibres.wave import Wave, waves_of
from participants.electrophysiology.stepper import MusclePotentials, UnitPotentials, jitter_margin

log = logging.getLogger(__name__)

_SPACINGS, _SPACING_AT_1_HZ = (0.04, 0.1), 200.0
"""In cm, of a path's nodes. A wave of 3 m/s then passes them at 1.5 times the sampling rate."""
_PATHS_AT_ONCE = 400
_NEGLIGIBLE = 3e-4
"""Of a unit's peak. The samples at either end in which every unit stays below it are dropped."""
_RINGING = 10
"""In ms or in samples, whichever is longer. Nothing is kept from earlier before a firing, since a stream lags
by that time."""


class Field(Protocol):
    """Lead fields, as the participant Fat solves for them."""

    @property
    def near_fields(self) -> Sequence[NearField]:
        """What each of the needles' channels has besides its `smooth_part`."""

    def smooth_part(self, points: Floats) -> tuple[np.ndarray, Floats]:
        """(points, electrodes) at the nearest points of the tissue, and the distances from these."""


@dataclass(frozen=True, eq=False)
class MotorUnits:
    """The motor units of one muscle, with their fibres and their action potentials."""

    muscle: Muscle
    stretches: Floats
    tracks: Sequence[Track]
    pool: Pool
    fibres: FibrePopulation
    waves: list[Wave]

    @cached_property
    def velocities(self) -> Floats:
        """(units,) in cm/ms, of a fibre of the unit's own diameter."""
        diameters = np.array([wave.diameter for wave in self.waves])
        return np.array([wave.velocity for wave in self.waves]) * np.sqrt(self.fibres.diameters / diameters)

    def longest_travel(self) -> float:
        """In ms, from a firing until its last wave reaches a tendon."""
        return max(self.travel(self.fibres.of_unit(unit), unit) for unit in range(len(self.pool)))

    def travel(self, resting: Fibres, units: int | Indices) -> float:
        """The same for some fibres, of one unit or each of its own."""
        longest, per_root = 0.0, (self.velocities / np.sqrt(self.fibres.diameters))[units]
        for fibres in (resting, *(resting.stretched(t.stretches.max(), t) for t in self.tracks)):
            ways = np.maximum(fibres.junctions - fibres.starts, fibres.ends - fibres.junctions)
            arrivals = fibres.delays + ways / per_root / np.sqrt(fibres.diameters)
            longest = max(longest, arrivals.max(initial=0))
        return longest

    def describe(self) -> str:
        speeds, left = 10 * self.velocities, np.count_nonzero(self.fibres.areas.any(axis=1))
        count = f"{left} of {len(self.pool)}" if left < len(self.pool) else left
        return (
            f"{self.muscle.name}: {count} units fill {self.fibres.areas.sum():.3g} cm2 of its "
            f"cross-section, and conduct at {speeds.min():.2f} to {speeds.max():.2f} m/s."
        )


def motor_units(
    anatomy: Anatomy, settings: Settings, stretches: Sequence[Floats], rate: float
) -> list[MotorUnits]:
    """The units of each muscle, for the `stretches` at which its potentials are wanted."""
    if (angle := anatomy.obliquity()[0]) > ALIGNED:
        log.warning(
            "Single fibres run on the mesh's lines, %.0f degrees off muscle.fibres. A [limb] follows the "
            "field.",
            angle,
        )
    spacing = float(np.clip(_SPACING_AT_1_HZ / rate, *_SPACINGS))

    known: dict[bytes, list[Wave]] = {}

    def of_muscle(muscle: Muscle, given: PoolSettings, wanted: Floats) -> MotorUnits:
        with given.locating_errors():
            pool = build_pool(muscle.paths, muscle.section_for(given.units), given.units)
            tracks = anatomy.tracks(muscle, wanted, spacing)
            fibres = FibrePopulation(
                pool, muscle.paths, tracks[0].resting_lengths, settings.fibres, given.units.seed
            )
            return MotorUnits(muscle, wanted, tracks, pool, fibres, waves_of(pool, settings, known))

    return list(map(of_muscle, anatomy.muscles, settings.pools(), stretches))


def conductor_of(anatomy: Anatomy, settings: Settings, deformation: float = 1.0) -> VolumeConductor:
    """The volume conductor. Unless its conductivities are given in bulk, the units' fibres add to them."""
    filling = None if anatomy.is_bulk else pool_on_lines(anatomy, settings.units).filling
    contacts = place_needles(anatomy, settings.needles)
    return volume_conductor(anatomy, settings.electrodes, settings.numerics, filling, deformation, contacts)


def unit_potentials(
    anatomy: Anatomy,
    pools: list[MotorUnits],
    settings: Settings,
    rate: float,
    lead_fields: Callable[[VolumeConductor], Field],
    comm: MPI.Intracomm,
) -> UnitPotentials:
    """Sum each unit's fibres through the lead fields. Collective."""
    deformation = pools[0].tracks[0].deformation
    conductor = conductor_of(anatomy, settings, deformation)
    contacts = [field.contact for field in conductor.near_fields]
    channels = in_montage(conductor.electrodes, settings.electrodes, len(contacts))
    montage = montage_matrix(
        len(conductor.electrodes.names) - len(contacts), settings.electrodes, len(contacts)
    )
    on_skin = len(channels.names) - len(contacts)
    at_contacts = [_at_contacts(anatomy, units, contacts, on_skin) for units in pools]
    margin = jitter_margin(rate) * bool(contacts)
    window = _window(pools, at_contacts, len(channels.names), rate, margin)
    field, sigma_i = lead_fields(conductor), settings.muscle.intracellular[0]
    values: list[list[np.ndarray]] = [[] for _ in pools]
    for tracks in zip(*(units.tracks for units in pools), strict=True):  # one for each shape
        if tracks[0].deformation != deformation:
            field = lead_fields(conductor_of(anatomy, settings, deformation := tracks[0].deformation))
        for units, track, by_stretch, needles in zip(pools, tracks, values, at_contacts, strict=True):
            paths = _along(track, field, montage, comm)
            for needle, near_field in zip(needles, field.near_fields, strict=True):
                needle.enter(track, near_field, paths)
            for stretch in track.stretches:
                by_stretch.append(_at_stretch(units, stretch, track, paths, sigma_i, window, comm))
                for needle in needles:
                    needle.add(by_stretch[-1], stretch, units.waves, sigma_i, window, comm)
                at = (
                    f" at length {len(by_stretch)} of {len(units.stretches)}"
                    if len(units.stretches) > 1
                    else ""
                )
                log.info("Computed the unit potentials of %s%s.", units.muscle.name, at)
    first, last = _audible([own[:, :, :on_skin] for by_stretch in values for own in by_stretch], window.delay)
    first = max(first - margin, window.delay - max(int(_RINGING * rate / 1000), _RINGING), 0)
    kept, of_fibres = (slice(OVERSAMPLING * start, OVERSAMPLING * last) for start in (first, first + margin))
    muscles = [
        MusclePotentials(
            units.muscle.name,
            units.stretches,
            np.array([at_length[:, kept] for at_length in by_stretch]),
            units.fibres.areas.sum(axis=1),
            [own for number, needle in enumerate(needles) for own in needle.potentials(of_fibres, number)],
        )
        for units, by_stretch, needles in zip(pools, values, at_contacts, strict=True)
    ]
    previews = _joined([units_preview(units.muscle.paths, units.pool) for units in pools])
    facts = _joined([_facts(units) for units in pools])
    facts |= {
        "muscle": facts["muscle"].tolist(),
        "centre": previews["centres"],
        "junction": previews["junctions"],
    }
    description = [*anatomy.describe(), *(units.describe() for units in pools)]
    for contact, *needles in zip(contacts, *at_contacts, strict=True):
        description.append(_describe(contact, pools, needles))
    return UnitPotentials(
        muscles,
        rate,
        window.delay - first,
        channels.names,
        channels.positions,
        facts,
        anatomy.preview() | previews,
        description,
        pools[0].tracks[0].resting_arcs is not None,
        [contact.about for contact in contacts],
    )


def _at_contacts(anatomy: Anatomy, units: MotorUnits, contacts: list[Contact], first: int) -> list[AtContact]:
    """Their channels begin with the `first`."""
    name, track = units.muscle.name, units.tracks[0]
    return [
        AtContact(anatomy, near_fibres(anatomy, name, units.fibres, track, contact.centre), channel)
        for channel, contact in enumerate(contacts, first)
    ]


def _window(
    pools: list[MotorUnits], at_contacts: list[list[AtContact]], channels: int, rate: float, margin: int
) -> Window:
    """One that holds all potentials, if the memory does."""
    travels, columns = [units.longest_travel() for units in pools], 0
    for units, needles in zip(pools, at_contacts, strict=True):
        travels += [units.travel(own.near.fibres, own.near.units) for own in needles if own.near]
        jittering = sum(len(own.jittering) for own in needles)
        columns += len(units.stretches) * (len(units.pool) * padded(channels) + jittering)
    window = Window.holding([wave for units in pools for wave in units.waves], max(travels), rate, margin)
    require_memory(
        8.0 * columns * OVERSAMPLING * window.samples,
        "recording.rate",
        "the units' potentials",
        "Use a lower rate, or fewer units, electrodes or recording.lengths.",
    )
    return window


def _describe(contact: Contact, pools: list[MotorUnits], needles: list[AtContact]) -> str:
    near = [
        line for units, own in zip(pools, needles, strict=True) for line in own.describe(units.muscle.name)
    ]
    if not near and contact.in_muscle[0]:
        log.warning(
            "%s lies near no fibre of a motor unit, so it records only distant ones. It may be in a tendon, "
            "or in a muscle without units.",
            contact.about.channel,
        )
    return " ".join([contact.describe(), *near])


def _along(track: Track, field: Field, montage: sparse.csr_array, comm: MPI.Intracomm) -> Paths:
    """The slopes of the channels' lead fields, but for the needles' near fields."""
    channels, farthest = montage.shape[0], 0.0
    require_memory(
        4 * track.spans.size * padded(channels),
        "electrodes.rows",
        "the lead fields along the fibres",
        "Use fewer electrodes.",
    )
    slopes = np.zeros((*track.spans.shape, padded(channels)), np.float32)
    parts = [slice(start, start + _PATHS_AT_ONCE) for start in range(0, len(slopes), _PATHS_AT_ONCE)]
    for part in parts[comm.rank :: comm.size]:
        values, distances = field.smooth_part(track.points[part].reshape(-1, 3))
        values = values @ montage.T if channels < montage.shape[1] else values
        values = values.reshape(-1, track.points.shape[1], channels)
        slopes[part, :, :channels] = np.diff(values, axis=1) / track.spans[part, :, None]
        farthest = max(farthest, distances.max())
    for index, part in enumerate(parts):
        comm.Bcast(slopes[part], index % comm.size)
    if (farthest := comm.allreduce(farthest, MPI.MAX)) > 0.3:
        log.warning(
            "Stretched fibres reach %.2g cm out of the limb, and give no signal there. Lower their stretch.",
            farthest,
        )
    return Paths(track.arcs, slopes)


def _at_stretch(
    units: MotorUnits,
    stretch: float,
    track: Track,
    paths: Paths,
    sigma_i: float,
    window: Window,
    comm: MPI.Intracomm,
) -> np.ndarray:
    """(units, times, padded channels)"""
    values = np.zeros((len(units.pool), OVERSAMPLING * window.samples, paths.slopes.shape[2]), np.float32)
    for unit in range(comm.rank, len(values), comm.size):
        fibres = units.fibres.of_unit(unit).stretched(stretch, track)
        values[unit] = unit_potential(fibres, units.waves[unit], paths, sigma_i, window)
    for unit, potential in enumerate(values):
        comm.Bcast(potential, unit % comm.size)
    return values


def _audible(values: list[np.ndarray], firing: int) -> tuple[int, int]:
    """The run of samples outside which all potentials are negligible. It holds that of the firing."""
    sizes = np.concatenate([np.maximum(own.max(axis=2), -own.min(axis=2)) for own in values])
    times = np.flatnonzero((sizes > _NEGLIGIBLE * sizes.max(axis=1, keepdims=True)).any(axis=0))
    samples = np.append(times // OVERSAMPLING, firing)
    return int(samples.min()), int(samples.max()) + 1


def _facts(units: MotorUnits) -> dict[str, np.ndarray]:
    return {
        "muscle": np.full(len(units.pool), units.muscle.name),
        "fibres": np.array([len(units.fibres.of_unit(unit).paths) for unit in range(len(units.pool))]),
        "area": units.fibres.areas.sum(axis=1),
        "diameter": 1e4 * units.fibres.diameters,
        "velocity": 10 * units.velocities,
    }


def _joined(tables: list[dict[str, np.ndarray]]) -> dict[str, Any]:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
