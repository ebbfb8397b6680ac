"""The single fibres of a motor unit, laid along the paths of its territory."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from adapter.arrays import Floats, Indices
from participants.common.anatomy.fibres.bundle import FibreBundle
from participants.common.anatomy.fibres.draws import combined, labelled_uniform
from participants.common.anatomy.line_mesh import LineMesh
from participants.common.anatomy.model import Track
from participants.common.errors import SettingError
from participants.common.settings.sections.recording import MAX_FIBRES, FibreSettings
from participants.electrophysiology.motor_units.pool import Pool
from participants.electrophysiology.motor_units.seeds import FIBRES, SINGLE_FIBRES, random_stream

_WIDEST_DEVIATE, _MOST_SHORTFALL = 2.5, 0.3
"""The second is the share of a path by which a fibre may stop short of one end."""
_THINNEST = 1e-4
"""In cm."""


@dataclass(frozen=True, eq=False)
class Fibres:
    """Each array has a value for each fibre. Places are distances along its path, in cm."""

    paths: Indices
    starts: Floats
    junctions: Floats
    ends: Floats
    diameters: Floats
    areas: Floats
    """The cross-section in cm2 that each stands for."""
    delays: Floats
    """In ms after the unit's firing. A unit has only a few different ones."""

    def __getitem__(self, chosen: np.ndarray | slice) -> "Fibres":
        return Fibres(*(values[chosen] for values in vars(self).values()))

    def stretched(self, stretch: float, track: Track) -> "Fibres":
        """From their paths' starts, at a constant volume. A track with resting arcs has its own stretches."""
        places = np.array([self.starts, self.junctions, self.ends])
        if (resting := track.resting_arcs) is None:
            places, stretches = stretch * places, np.full(len(self.paths), stretch)
        else:
            # All paths are laid end to end, with gaps, so that one interpolation serves them.
            offsets = (resting[:, -1].max() + 1) * np.arange(len(resting))
            knots = (resting + offsets[:, None]).ravel()
            places = np.interp(places + offsets[self.paths], knots, track.arcs.ravel())
            stretches = (track.arcs[:, -1] / resting[:, -1])[self.paths]
        starts, junctions, ends = places
        diameters, areas = self.diameters / np.sqrt(stretches), self.areas / stretches
        return Fibres(self.paths, starts, junctions, ends, diameters, areas, self.delays)


class FibrePopulation:
    """A unit's fibres depend on the seed and its number alone, so any rank can draw them."""

    def __init__(
        self, pool: Pool, lines: LineMesh, lengths: Floats, settings: FibreSettings, seed: int
    ) -> None:
        """The pool lies on `lines`, which may be a coarser copy of paths that have these `lengths`."""
        self._pool, self._settings, self._seed, self._lengths = pool, settings, seed, lengths
        self._junctions = pool.junctions / lines.arc_lengths[:, -1] * lengths
        node_areas, factors = lines.node_areas, pool.factors.tocoo()
        self.tubes = node_areas.sum(axis=1)
        """(paths,) the cross-section of muscle that each stands for, in cm2."""
        self.areas = np.zeros((len(pool), len(lengths)))
        """(units, paths) the cross-section of fibres, in cm2."""
        np.add.at(
            self.areas,
            (factors.row, factors.col // lines.layers),
            factors.data * node_areas.ravel()[factors.col],
        )
        self.diameters = 4 / pool.am
        counts = self.areas.sum(axis=1) / (np.pi * self.diameters**2 / 4)
        if self.diameters.min() < _THINNEST or (settings.count or counts.sum()) > MAX_FIBRES:
            raise SettingError(
                "units.diameter",
                f"fibres of {1e4 * self.diameters.min():.3g} um would number {counts.sum():.3g}.\n"
                "Check this key, which is in um, or units.am. Or set fibres.count to fewer, which stand "
                "for all.",
            )
        total = settings.count * pool.remaining if settings.count else counts.sum()
        self._counts = np.maximum(counts * total / counts.sum(), counts > 0)
        self._labels = lines.labels if isinstance(lines, FibreBundle) else None

    @property
    def count(self) -> int:
        """About the number of all units' fibres."""
        return round(self._counts.sum())

    def of_unit(self, unit: int) -> Fibres:
        stream, areas = random_stream(self._seed, FIBRES, unit), self.areas[unit]
        if not areas.any():
            return Fibres(np.empty(0, int), *np.empty((6, 0)))
        if self._labels is None:  # each of a grid's few lines keeps exactly its share
            counts = np.where(
                areas > 0, np.maximum(np.rint(self._counts[unit] * areas / areas.sum()), 1), 0
            ).astype(int)
            paths = np.repeat(np.arange(len(areas)), counts)
            shares = areas[paths] / counts[paths]
            normal, uniform = stream.normal(size=(2, len(paths))), stream.random((2, len(paths)))
        else:
            count = round(self._counts[unit])
            paths, turns = _apportioned(count, areas, labelled_uniform(stream, self._labels))
            shares = np.full(count, areas.sum() / count)
            own = labelled_uniform(stream, self._labels[paths], turns, np.arange(4)[:, None])
            normal, uniform = ndtri(own[:2]), own[2:]
        fibres = self._drawn(unit, paths, normal, uniform)
        return replace(fibres, areas=shares * fibres.areas / fibres.areas.mean())

    @property
    def site_area(self) -> float:
        """In cm2, that of the thinnest units' fibres. A tube has a site for a single fibre in each."""
        return float(np.pi * self.diameters.min() ** 2 / 4)

    def at_sites(self, paths: Indices, sites: Indices) -> tuple[Indices, Indices, Fibres]:
        """Of some numbered sites in the tubes of these paths: which hold a fibre, its unit, and the fibres.

        These have their true density. Each unit and emptiness draw lots for a site, and the least over its
        chance wins, so a disease changes few sites besides those that it takes.
        """
        stream, labels = random_stream(self._seed, SINGLE_FIBRES), self.labels(paths, sites)
        units = np.flatnonzero(self.areas[:, np.unique(paths)].any(axis=1))
        sizes = np.pi * self.diameters[units, None] ** 2 / 4 / self.site_area
        chances = self.areas[np.ix_(units, paths)] / self.tubes[paths] / sizes
        chances = np.vstack([chances, 1 - chances.sum(axis=0)]).clip(1e-300)
        lots = -np.log(labelled_uniform(stream, labels, np.append(units, -1)[:, None]))
        winners = (lots / chances).argmin(axis=0)
        held = np.flatnonzero(winners < len(units))
        own, owners = labelled_uniform(stream, labels[held], np.arange(4)[:, None]), units[winners[held]]
        return held, owners, self._drawn(owners, paths[held], ndtri(own[:2]), own[2:])

    def labels(self, paths: Indices, sites: Indices) -> Indices:
        """A number for each site, whichever needle looks at it."""
        return combined(paths if self._labels is None else self._labels[paths], sites)

    def _drawn(self, units: int | Indices, paths: Indices, normal: Floats, uniform: Floats) -> Fibres:
        """From (2, fibres) random numbers of each kind. Each fibre has its own cross-section."""
        settings, damage, lengths = self._settings, self._pool.damage, self._lengths[paths]
        sizes, shifts = normal.clip(-_WIDEST_DEVIATE, _WIDEST_DEVIATE)
        diameters = self.diameters[units] * (1 + settings.diameter_scatter * sizes)
        diameters *= np.exp(
            damage.diameter_spread * (sizes - damage.diameter_spread)
        )  # which keeps the mean area
        starts, short = uniform * np.minimum(settings.end_spread, _MOST_SHORTFALL * lengths)
        shifts *= settings.junction_spread * (1 - damage.synchrony)
        junctions = (self._junctions[units, paths] + shifts).clip(starts, lengths - short)
        areas, delays = np.pi * diameters**2 / 4, self._pool.delays[units, paths]
        return Fibres(paths, starts, junctions, lengths - short, diameters, areas, delays)


def _apportioned(count: int, areas: Floats, offsets: Floats) -> tuple[Indices, Indices]:
    """The ascending paths of `count` fibres, and each fibre's turn on its path.

    A path's k-th fibre has the rank (k + offset) / area, and the lowest are taken. A path thus gets its
    share on average, and a change of one area moves only the fibres that it gains or loses.
    """
    rate = count / areas.sum()
    while (offered := np.ceil(rate * areas - offsets).astype(int)).sum() < count:
        rate *= 1.5
    paths = np.repeat(np.arange(len(areas)), offered)
    turns = np.arange(len(paths)) - (offered.cumsum() - offered)[paths]
    taken = np.sort(np.argsort((turns + offsets[paths]) / areas[paths])[:count])
    return paths[taken], turns[taken]
