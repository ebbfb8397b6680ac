"""What a myopathy or a neuropathy does to a pool. Each `Damage` is proportional to the severity.

docs/needles.md says which of the values were tuned.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adapter.arrays import Floats
from participants.common.anatomy.line_mesh import LineMesh
from participants.common.settings.sections.motor_units import UnitSettings
from participants.electrophysiology.motor_units.seeds import LOST_UNITS, SPROUT_DELAYS, SPROUTS, random_stream

_REINNERVATED, _MOST_GROWTH = 0.85, 6.0
"""The share of a lost unit's fibres that is taken over, and how many times denser the others can get."""
_SPROUTS, _SPROUT_DELAY = 2, (1.0, 4.0)
"""The collateral sprouts of a unit, and the range in ms of the time that a firing takes through one."""


@dataclass(frozen=True)
class Damage:
    lost_units: float = 0.0
    lost_fibres: float = 0.0
    """These two are shares."""
    synchrony: float = 0.0
    """The share by which the spread of a unit's junctions shrinks, as its fibres come to lie in groups."""
    diameter_spread: float = 0.0
    """Standard deviation of the logarithm of a further factor on each fibre's diameter."""


_AT_WORST = {
    "myopathy": Damage(lost_fibres=0.8, diameter_spread=0.25),
    "neuropathy": Damage(lost_units=0.9, synchrony=1.0),
}


def damage_of(units: UnitSettings) -> Damage:
    if not (disease := units.disease):
        return Damage()
    return Damage(*(disease.severity * worst for worst in vars(_AT_WORST[disease.kind]).values()))


def survivors(units: UnitSettings) -> np.ndarray:
    """(units,) whether each is left. One always is, and a worse neuropathy loses the same ones and more."""
    lost = min(round(damage_of(units).lost_units * units.count), units.count - 1)
    return random_stream(units.seed, LOST_UNITS).permutation(units.count) >= lost


def damaged(factors: sparse.csr_array, muscle: LineMesh, units: UnitSettings) -> sparse.csr_array:
    """The (units, nodes) relative factors.

    A unit takes fibres over only within its own territory, and a small one as readily as a large one. Its
    luck differs from one line to the next, so its fibres come to lie in groups.
    """
    if not units.disease:
        return factors
    is_left = survivors(units)
    found = sparse.csr_array(factors.multiply(is_left[:, None] * (1 - damage_of(units).lost_fibres)))
    found.eliminate_zeros()
    draws = np.array([muscle.uniform(random_stream(units.seed, SPROUTS, k)) for k in range(units.count)])
    owners, nodes = found.tocoo().coords
    claims = (
        found.data / found.max(axis=1).toarray()[owners] * np.log(draws[owners, nodes // muscle.layers]) ** 2
    )
    taken = np.minimum(_REINNERVATED * (~is_left @ factors), (_MOST_GROWTH - 1) * found.sum(axis=0))
    found.data += taken[nodes] * claims / np.bincount(nodes, claims)[nodes]
    return found


def sprout_delays(gains: sparse.csr_array, healthy: sparse.csr_array, muscle: LineMesh, seed: int) -> Floats:
    """(units, lines) in ms. Where a unit has gained most of its fibres, they hang on one of its sprouts."""
    delays = np.zeros((healthy.shape[0], len(muscle.lines)))
    owners, nodes = (gains > healthy).nonzero()
    for unit in np.unique(owners):
        stream, lines = random_stream(seed, SPROUT_DELAYS, unit), nodes[owners == unit] // muscle.layers
        sprouts = stream.uniform(*_SPROUT_DELAY, _SPROUTS)
        delays[unit, lines] = sprouts[(_SPROUTS * muscle.uniform(stream)[lines]).astype(int)]
    return delays
