"""The motor units' territories, fibre properties and junctions."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy import sparse

from adapter.arrays import Floats
from adapter.text import read_text
from participants.common.anatomy.fibres.bundle import MidSection, evenly_spread
from participants.common.anatomy.line_mesh import LineMesh
from participants.common.anatomy.model import Anatomy
from participants.common.errors import InputError, SettingError
from participants.common.settings.limits import require_memory
from participants.common.settings.sections.motor_units import UnitSettings
from participants.common.settings.tables import MAX_BYTES, XYZ, by_number, read_table
from participants.electrophysiology.motor_units.disease import Damage, damage_of, damaged, sprout_delays
from participants.electrophysiology.motor_units.seeds import CENTRES, JUNCTIONS, SHIFTS, random_stream

log = logging.getLogger(__name__)

_DEFAULT_LARGEST_SUM = 0.3
"""Where the factors sum to much more, an action potential excites silent units at the fibres' ends."""
_SCALINGS = 3
"""More would bring the sizes closer to the nominal ones, and distort the territories."""


@dataclass(frozen=True, eq=False)
class Pool:
    """All units on the whole muscle. Every rank holds the same."""

    factors: sparse.csr_array
    """(units, nodes) the relative factors f, stored where they are positive."""
    am: Floats
    """(units,) in 1/cm."""
    cm: Floats
    """(units,) in uF/cm2."""
    junctions: Floats
    """(units, lines) each junction's distance from its fibre's start, in cm."""
    delays: Floats
    """(units, lines) from a firing until it reaches the junction, in ms. Only a neuropathy has any."""
    damage: Damage = field(default_factory=Damage)
    remaining: float = 1.0
    """The share of the healthy pool's fibres that a disease has left."""

    def __len__(self) -> int:
        return len(self.am)

    @property
    def filling(self) -> Floats:
        """(nodes,) the share of the tissue that all units' fibres fill."""
        return self.factors.sum(axis=0)

    def sizes(self, muscle: LineMesh) -> Floats:
        """(units,) the cross-section of each one's fibres, in cm2."""
        return self.factors @ muscle.node_areas.ravel()

    def factor(self, unit: int, nodes: int) -> Floats:
        """(nodes,) one unit's factor, padded with zeros for the fat."""
        values = np.zeros(nodes)
        row = slice(*self.factors.indptr[unit : unit + 2])
        values[self.factors.indices[row]] = self.factors.data[row]
        return values


def pool_on_lines(anatomy: Anatomy, settings: UnitSettings) -> Pool:
    """The pool of `run`, on the lines that carry its membranes."""
    return build_pool(anatomy.muscle, anatomy.section_of_lines(settings), settings)


def build_pool(muscle: LineMesh, section: MidSection, settings: UnitSettings) -> Pool:
    count = settings.count
    rank = np.linspace(0, 1, count)
    require_memory(
        60 * count * len(muscle.lines),
        "units.count",
        "the territories",
        "Use fewer units or muscle.cells_across.",
    )
    am = 2e4 / (40 + 15 * rank) if settings.am is None else _each(settings.am, count)
    if settings.diameter is not None:
        am = 4e4 / np.linspace(settings.diameter[0], settings.diameter[1], count)
    scatter = [2 * muscle.uniform(random_stream(settings.seed, JUNCTIONS, k)) - 1 for k in range(count)]
    junctions = _each(settings.junction, count)[:, None] + settings.junction_scatter * np.array(scatter)
    junctions += settings.junction_shift * random_stream(settings.seed, SHIFTS).uniform(-1, 1, (count, 1))
    healthy = _factors(muscle, section, settings)
    return Pool(
        factors := damaged(healthy, muscle, settings),
        am,
        _each(settings.cm, count),
        junctions.clip(0, 1) * muscle.arc_lengths[:, -1],
        sprout_delays(factors - healthy, healthy, muscle, settings.seed),
        damage_of(settings),
        float(factors.data.sum() / healthy.data.sum()),
    )


def _each(value: float | list[float], count: int) -> Floats:
    return np.full(count, value, dtype=float)


def _factors(muscle: LineMesh, section: MidSection, settings: UnitSettings) -> sparse.csr_array:
    largest_sum = settings.largest_sum
    if settings.factors is not None:
        key = "units.factors"
        factors = _trim(_by_node(settings.factors, muscle, settings.count), settings.cutoff)
    else:
        if settings.fibre_distribution is not None:
            key = "units.fibre_distribution"
            by_line = _by_fibre(settings, section.cells or (len(muscle.lines) - 1, 0))
            peaks = np.ones(settings.count)
        else:
            key = "units.spread" if settings.spread_cm is None else "units.spread_cm"
            peaks = settings.size_range ** np.linspace(-0.5, 0, settings.count)
            by_line = _gaussians(section, settings, peaks / peaks.sum())
        if settings.peak is None:
            largest_sum = largest_sum or _DEFAULT_LARGEST_SUM
        else:
            peaks = _each(settings.peak, settings.count)
            key = key if peaks.all() else "units.peak"
        if settings.filling is None or settings.fibre_distribution is not None:
            by_line = _trim(by_line * peaks[:, None], settings.cutoff)
        else:
            by_line = _shared_out(by_line, muscle.node_areas.sum(axis=1), peaks**2, settings.cutoff)
        membranes = by_line.nnz * muscle.layers
        require_memory(
            60 * membranes,
            "units.count",
            f"{membranes:,} membranes",
            "Use fewer units, or raise units.cutoff.",
        )
        factors = sparse.csr_array(sparse.kron(by_line, np.ones((1, muscle.layers)), "csr"))
    if len(empty := np.flatnonzero(np.diff(factors.indptr) == 0)):
        raise SettingError(
            key,
            f"unit {empty[0]} has no fibre in the mesh.\n"
            "Give it a territory, or use more muscle.cells_across.",
        )
    total = factors.sum(axis=0).max()
    if settings.filling is not None:
        return sparse.csr_array(factors.multiply(settings.filling / factors.sum(axis=0).clip(1e-300)))
    if largest_sum is not None:
        return factors * (largest_sum / total)
    if total > 1 + 1e-6:
        raise SettingError(
            "units.peak" if settings.factors is None else key,
            f"the relative factors sum to {total:.3g} somewhere, which is more than all of the tissue.\n"
            "Lower them, or set units.largest_sum.",
        )
    return factors


def _shared_out(territories: Floats, areas: Floats, sizes: Floats, cutoff: float) -> sparse.csr_array:
    """(units, lines) each unit's share of each line, by scaling lines and units in turn towards their sizes.

    A line beyond all territories goes to the nearest one.
    """
    territories = territories / territories.max(axis=1, keepdims=True).clip(1e-300)
    is_kept = (territories > cutoff) | (territories == territories.max(axis=0))
    shares = np.where(is_kept, territories.clip(1e-30), 0)
    for _ in range(_SCALINGS):
        shares *= (sizes / (shares @ areas))[:, None]
        shares /= shares.sum(axis=0)
    return sparse.csr_array(shares)


def _trim(factors: Floats, cutoff: float) -> sparse.csr_array:
    floor = np.maximum(cutoff * factors.max(axis=1, keepdims=True), 1e-100)
    return sparse.csr_array(np.where(factors > floor, factors, 0))


def _gaussians(section: MidSection, settings: UnitSettings, shares: Floats) -> Floats:
    """(units, lines) Gaussians of peak 1 in the cross-section at mid-length, with given shares of the
    area."""
    area = section.area
    if settings.spread_cm is not None:
        sigma = _each(settings.spread_cm, settings.count)
    elif settings.spread is not None:
        sigma = _each(settings.spread, settings.count) * np.sqrt(4 * area / np.pi)
    else:
        sigma = np.sqrt(settings.overlap * area * shares / (2 * np.pi))
    if settings.centres is None:
        centres = 0.1 + 0.8 * evenly_spread(settings.count, random_stream(settings.seed, CENTRES).random(2))
    else:
        centres = np.array(settings.centres)
    return replace(section, reach=settings.spread_along or section.reach).gaussians(centres, sigma)


def _by_node(path: Path, muscle: LineMesh, count: int) -> Floats:
    from scipy.spatial import KDTree

    table = read_table(path, XYZ, "x,y,z")
    columns = [
        i for i, name in enumerate(table.header) if name and not any(re.fullmatch(p, name) for p in XYZ)
    ]
    if len(columns) != count or not table.rows:
        raise SettingError(
            "units.factors",
            f"{path} has {len(table.rows)} rows with factors of {len(columns)} units, but there are {count} "
            "units.\nGive one column for each unit, or change units.count.",
        )
    values = np.array([table.numbers(columns[i]) for i in by_number([table.header[c] for c in columns])])
    if len(rows := np.flatnonzero((values < 0).any(axis=0))):
        raise table.error(rows[0], "a relative factor is negative.\nGive values from 0 to 1.")
    points, length = table.points()[0], muscle.arc_lengths.max()
    if (span := np.ptp(points, axis=0).max()) > 5 * length:
        raise SettingError(
            "units.factors",
            f"the points in {path} span {span:.3g} cm, and the muscle {length:.3g}.\n"
            "Give their unit in the header, as in x_mm.",
        )
    distances, nearest = KDTree(points).query(muscle.points)
    if distances.max() > 0.25 * length:
        raise SettingError(
            "units.factors",
            f"a node of the muscle is {distances.max():.3g} cm from the nearest point in {path}.\n"
            "Give points all over the muscle, and in the header any unit but cm, as in x_mm.",
        )
    return values[:, nearest]


def _by_fibre(settings: UnitSettings, cells: Sequence[int]) -> Floats:
    """(units, lines) each unit's share of each line, for a mesh with the given cells across."""
    path, count, (nx, ny) = settings.fibre_distribution, settings.count, np.add(cells, 1)
    assert path is not None
    text = re.sub(r"(?m)#.*", "", read_text(path, MAX_BYTES))
    words = text.replace(",", " ").replace(";", " ").split() or [""]
    for index, word in enumerate(words):
        if not (re.fullmatch(r"[0-9]{1,8}", word) and 1 <= int(word) <= count):
            raise InputError(
                f'{path}: entry {index + 1}, "{word[:20]}", is not a unit from 1 to {count}.\n'
                "The file numbers units from 1. Raise units.count if it has more."
            )
    units, lines, choice = np.array(words, dtype=int) - 1, nx * ny, settings.distribution_entries
    if len(missing := np.setdiff1d(np.arange(count), units)):
        raise SettingError(
            "units.count",
            f"{path} gives no fibre to its unit {missing[0] + 1}, of {count}.\n"
            "Lower this, or complete the list.",
        )
    first = np.resize(units, lines) == np.arange(count)[:, None]
    if len(units) <= lines or choice == "first" or (choice == "auto" and first.any(axis=1).all()):
        cause = f"only the first {lines} of the {len(units):,} entries of {path} are used, one a mesh line"
        remedy = 'Set units.distribution_entries = "all" to give each unit its share of the whole list.'
        if not first.any(axis=1).all():
            raise SettingError("units.distribution_entries", f"{cause}, and they leave out a unit.\n{remedy}")
        if len(units) > lines and choice == "auto":
            log.warning("As in OpenDiHu, %s. %s", cause, remedy)
        return first.astype(float)
    side, places = math.isqrt(len(units)), np.arange(len(units))
    if side**2 == len(units) and side >= max(
        nx, ny
    ):  # a square grid of fibres: each goes to the nearest line
        row, column = np.divmod(places, side)
        line = np.rint(row * (ny - 1) / (side - 1)) * nx + np.rint(column * (nx - 1) / (side - 1))
    else:
        line = places % lines
    shares = sparse.coo_array((np.ones(len(units)), (units, line.astype(int))), (count, lines)).toarray()
    return shares / shares.sum(axis=0)
