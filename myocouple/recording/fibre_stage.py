"""Computes the units' potentials: from the anatomy to paths, fibres, waves and lead fields along the paths.

In a limb, a stretched muscle's fibres slide along their paths from the origin, and the conductor stays as it
is. A muscle under a layer of fat is deformed with that layer, evenly and at a constant volume.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np
from scipy import sparse

from adapter.arrays import Floats, State
from myocouple.recording.conductor import Conductor
from participants.common.anatomy.anatomy import Anatomy
from participants.common.anatomy.electrodes import Channels, in_montage, montage_matrix
from participants.common.anatomy.limb.anatomy import LimbAnatomy
from participants.common.anatomy.line_mesh import LineMesh
from participants.common.errors import in_table
from participants.common.settings.limits import require_memory
from participants.common.settings.sections.motor_units import UnitSettings
from participants.common.settings.sections.muscle_case import Settings
from participants.electrophysiology.geometry_preview import tissue_preview, units_preview
from participants.electrophysiology.mesh_checks import ALIGNED
from participants.electrophysiology.motor_units.pool import Pool, build_pool
from participants.electrophysiology.single_fibres.fibres import FibrePopulation
from participants.electrophysiology.single_fibres.potentials import (
    OVERSAMPLING,
    Paths,
    Window,
    padded,
    unit_potential,
)
from participants.electrophysiology.single_fibres.wave import Wave, waves_of
from participants.fat_layer.lead_fields.field import LeadField

log = logging.getLogger(__name__)

_SPACINGS, _SPACING_AT_1_HZ = (0.04, 0.1), 200.0
"""In cm, of a path's nodes. A wave of 3 m/s then passes them at 1.5 times the sampling rate."""
_POOL_LAYERS, _PATHS_AT_ONCE = 9, 400
_NEGLIGIBLE = 3e-4
"""Of a unit's peak. The samples at either end in which every unit stays below it are dropped."""


@dataclass(frozen=True, eq=False)
class _Muscle:
    name: str
    paths: LineMesh
    lines: LineMesh
    """Those that the pool lies on."""
    pool: Pool
    population: FibrePopulation
    waves: list[Wave]

    @cached_property
    def velocities(self) -> Floats:
        """(units,) in cm/ms, of a fibre of the unit's own diameter."""
        return np.array(
            [
                wave.velocity * np.sqrt(d / wave.diameter)
                for wave, d in zip(self.waves, self.population.diameters, strict=True)
            ]
        )


class FibreStage:
    """The ranks share out the electrodes, then the paths, and then the units. `compute` is collective."""

    def __init__(self, settings: Settings, rate: float, stretches: Floats, comm: MPI.Intracomm) -> None:
        self._settings, self._rate, self._stretches, self._comm = settings, rate, stretches, comm
        self._conductor = Conductor(settings, comm)

    @property
    def anatomy(self) -> Anatomy | LimbAnatomy:
        return self._conductor.anatomy

    @cached_property
    def muscles(self) -> list[_Muscle]:
        settings, anatomy = self._settings, self.anatomy
        if (
            isinstance(anatomy, Anatomy)
            and anatomy.given_fibres is not None
            and (angle := anatomy.muscle.misalignment(anatomy.given_fibres)) > ALIGNED
        ):
            log.warning(
                "Single fibres run on the mesh's lines, %.0f degrees off muscle.fibres. A [limb] follows the "
                "field.",
                angle,
            )
        muscles = [
            self._muscle(
                anatomy.limb.active if isinstance(anatomy, LimbAnatomy) else "muscle", settings.units
            )
        ]
        for name, (units, _) in settings.pools().items():
            with in_table(f"limb.muscles.{name}"):
                muscles.append(self._muscle(name, units))
        return muscles

    def describe(self) -> list[str]:
        anatomy = self.anatomy
        lines = anatomy.limb.describe() if isinstance(anatomy, LimbAnatomy) else []
        for muscle in self.muscles:
            speeds = 10 * muscle.velocities
            lines.append(
                f"{muscle.name}: {len(muscle.pool)} units fill {muscle.population.areas.sum():.3g} cm2 of "
                f"its cross-section, and conduct at {speeds.min():.2f} to {speeds.max():.2f} m/s."
            )
        return lines

    def compute(self) -> State:
        log.info("Building the anatomy and the pool.")
        anatomy, muscles, count = self.anatomy, self.muscles, sum(len(muscle.pool) for muscle in self.muscles)
        window, field = self._window(), self._conductor.lead_field(self._displacement(self._stretches[0]))
        channels = in_montage(
            Channels(field.electrodes, sparse.eye_array(len(field.electrodes)), field.positions),
            self._settings.electrodes,
        )
        shape = len(self._stretches), count, OVERSAMPLING * window.samples, padded(len(channels.names))
        require_memory(
            8 * np.prod(shape, dtype=float),
            "recording.rate",
            "the units' potentials",
            "Use a lower rate, or fewer units, electrodes or recording.lengths.",
        )
        values, fibres, first = np.zeros(shape, np.float32), np.zeros(count, np.int64), 0
        for muscle in muscles:
            moves = muscle is muscles[0]
            for index, (stretch, paths) in enumerate(
                self._paths(muscle, field, self._stretches if moves else np.ones(1))
            ):
                for unit in range(self._comm.rank, len(muscle.pool), self._comm.size):
                    own = muscle.population.of_unit(unit).stretched(stretch)
                    potential = unit_potential(
                        own, muscle.waves[unit], paths, self._settings.muscle.intracellular[0], window
                    )
                    values[index if moves else slice(None), first + unit], fibres[first + unit] = (
                        potential,
                        len(own.paths),
                    )
                lengths = len(self._stretches) if moves else 1
                at = f" at length {index + 1} of {lengths}" * (lengths > 1)
                log.info("Computed the unit potentials of %s%s.", muscle.name, at)
            first += len(muscle.pool)
        for array in (fibres, *values):
            self._comm.Allreduce(MPI.IN_PLACE, array)
        values, lead = _trimmed(values, window.lead)
        previews = [
            units_preview(muscle.lines, muscle.pool.factors, muscle.pool.junctions) for muscle in muscles
        ]
        preview = {name: np.concatenate([own[name] for own in previews]) for name in previews[0]}
        units = {
            "muscle": [muscle.name for muscle in muscles for _ in muscle.waves],
            "fibres": fibres,
            "area": np.concatenate([muscle.population.areas.sum(axis=1) for muscle in muscles]),
            "diameter": 1e4 * np.concatenate([muscle.population.diameters for muscle in muscles]),
            "velocity": 10 * np.concatenate([muscle.velocities for muscle in muscles]),
            "centre": preview["centres"],
            "junction": preview["junctions"],
        }
        facts = {
            "channels": channels.names,
            "positions": channels.positions,
            "units": units,
            "description": self.describe(),
        }
        return facts | {
            "values": values,
            "oversampling": OVERSAMPLING,
            "lead": lead,
            "preview": tissue_preview(anatomy) | preview,
        }

    def _muscle(self, name: str, units: UnitSettings) -> _Muscle:
        anatomy, settings = self.anatomy, self._settings
        paths: LineMesh
        if isinstance(anatomy, Anatomy):
            paths, lines, pool = anatomy.muscle, anatomy.muscle, self._conductor.pool
        else:
            traced = anatomy.limb.fibres[name]
            spacing = np.clip(_SPACING_AT_1_HZ / self._rate, *_SPACINGS)
            paths, lines = (
                traced.resampled(max(round(np.quantile(traced.lengths, 0.9) / spacing), 16) + 1),
                traced.resampled(_POOL_LAYERS),
            )
            pool = build_pool(lines, anatomy.section_of(name, traced, units), units)
        population = FibrePopulation(pool, lines, paths.arc_lengths[:, -1], settings.fibres, units.seed)
        return _Muscle(name, paths, lines, pool, population, waves_of(pool, settings))

    def _window(self) -> Window:
        travel, stretch = 0.0, max(self._stretches.max(), 1)
        for muscle in self.muscles:
            for unit, velocity in enumerate(muscle.velocities):
                own = muscle.population.of_unit(unit).stretched(stretch)
                ways = np.maximum(own.junctions - own.starts, own.ends - own.junctions)
                travel = max(
                    travel,
                    (ways / np.sqrt(own.diameters / muscle.population.diameters[unit])).max() / velocity,
                )
        return Window.holding([wave for muscle in self.muscles for wave in muscle.waves], travel, self._rate)

    def _displacement(self, stretch: float) -> Floats | None:
        """Of a muscle and its layer of fat, whose start stays."""
        anatomy = self.anatomy
        if stretch == 1 or not isinstance(anatomy, Anatomy):
            return None
        start, end = anatomy.muscle.points[anatomy.muscle.ends].mean(axis=1)
        axis, offsets = (end - start) / np.linalg.norm(end - start), anatomy.points - start
        along = np.outer(offsets @ axis, axis)
        return (stretch - 1) * along + (stretch**-0.5 - 1) * (offsets - along)

    def _paths(self, muscle: _Muscle, field: LeadField, stretches: Floats) -> Iterator[tuple[float, Paths]]:
        """`field` is that at the first stretch."""
        lines = muscle.paths
        if isinstance(self.anatomy, LimbAnatomy):
            paths = self._along(_extended(lines, stretches.max()), field)
            yield from ((stretch, paths) for stretch in stretches)
            return
        sections = lines.segment_volumes(np.ones(len(lines.quads))) / lines.segment_lengths
        tapers = sections / np.average(sections, axis=1, weights=lines.segment_lengths, keepdims=True)
        for stretch in stretches:
            field = (
                field if stretch == stretches[0] else self._conductor.lead_field(self._displacement(stretch))
            )
            values = field.values[: len(lines.points)].reshape(*lines.lines.shape[:2], -1)
            yield (
                stretch,
                Paths(
                    stretch * lines.arc_lengths,
                    self._slopes(values, stretch * lines.segment_lengths / tapers),
                ),
            )

    def _along(self, lines: LineMesh, field: LeadField) -> Paths:
        comm, width = (
            self._comm,
            padded(montage_matrix(len(field.electrodes), self._settings.electrodes).shape[0]),
        )
        require_memory(
            4 * lines.segment_lengths.size * width,
            "electrodes.rows",
            "the lead fields along the fibres",
            "Use fewer electrodes.",
        )
        slopes, farthest = np.empty((*lines.segment_lengths.shape, width), np.float32), 0.0
        parts = [slice(start, start + _PATHS_AT_ONCE) for start in range(0, len(slopes), _PATHS_AT_ONCE)]
        for part in parts[comm.rank :: comm.size]:
            values, distances = field.nearest(lines.lines[part].reshape(-1, 3))
            slopes[part] = self._slopes(
                values.reshape(-1, lines.layers, values.shape[1]), lines.segment_lengths[part]
            )
            farthest = max(farthest, distances.max())
        for index, part in enumerate(parts):
            comm.Bcast(slopes[part], index % comm.size)
        if (farthest := comm.allreduce(farthest, MPI.MAX)) > 0.3:
            log.warning(
                "Stretched fibres reach %.2g cm out of the limb, and give no signal there. Lower "
                "mechanics.stretch.",
                farthest,
            )
        return Paths(lines.arc_lengths, slopes)

    def _slopes(self, values: np.ndarray, lengths: Floats) -> np.ndarray:
        """Of the channels, from the electrodes' (paths, nodes, electrodes) lead fields."""
        montage = montage_matrix(values.shape[2], self._settings.electrodes)
        slopes = np.diff(values, axis=1) / lengths[..., None]
        if montage.shape[0] < montage.shape[1]:
            slopes = (slopes.reshape(-1, values.shape[2]) @ montage.T).reshape(*lengths.shape, -1)
        return np.pad(
            slopes.astype(np.float32, order="C"),
            ((0, 0), (0, 0), (0, padded(slopes.shape[2]) - slopes.shape[2])),
        )


def _extended(paths: LineMesh, stretch: float) -> LineMesh:
    """Straight on beyond their ends, so that they hold the stretched fibres."""
    steps = np.arange(1, np.ceil((stretch - 1) * paths.layers) + 1)[:, None]
    return replace(
        paths,
        lines=np.concatenate(
            [paths.lines, paths.lines[:, -1:] + steps * np.diff(paths.lines[:, -2:], axis=1)], axis=1
        ),
    )


def _trimmed(values: np.ndarray, lead: int) -> tuple[np.ndarray, int]:
    sizes = np.array([np.abs(own).max(axis=2) for own in values])
    kept = (
        np.flatnonzero((sizes >= _NEGLIGIBLE * sizes.max(axis=2, keepdims=True)).any(axis=(0, 1)))
        // OVERSAMPLING
    )
    first, last = min(kept[0], lead), max(kept[-1], lead) + 1
    return np.ascontiguousarray(values[:, :, OVERSAMPLING * first : OVERSAMPLING * last]), int(lead - first)
