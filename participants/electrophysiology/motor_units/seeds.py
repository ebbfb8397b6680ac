"""Streams of random numbers, by their purpose."""

import numpy as np

CENTRES, JUNCTIONS, INTERVALS, SHIFTS, COMMON_DRIVE, FIBRES, NOISE, MAINS, PHASES, SHARED_INPUT = range(10)
LOST_UNITS, SPROUTS, SINGLE_FIBRES, JITTER, SPROUT_DELAYS = range(10, 15)


def random_stream(seed: int, purpose: int, unit: int = 0) -> np.random.Generator:
    """Each purpose and unit has its own stream, so that changing one leaves the others as they were."""
    return np.random.default_rng([seed, purpose, unit])
