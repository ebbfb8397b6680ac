"""Random numbers that belong to a label and not to a place in a sequence.

A fibre path thereby keeps its own when a change of the mesh adds or removes others.
"""

import numpy as np

from adapter.arrays import Floats, Indices


def labelled_uniform(stream: np.random.Generator, *labels: Indices) -> Floats:
    """A number between 0 and 1 for each entry of the `labels`, which broadcast. Each call gives new ones."""
    bits = stream.integers(2**64, size=1, dtype=np.uint64)
    for label in labels:
        bits = _mixed(bits + _mixed(label.astype(np.uint64)))
    return ((bits >> 12) + 0.5) / 2**52


def combined(first: Indices, second: Indices) -> Indices:
    """One label for each pair."""
    return (_mixed(first.astype(np.uint64)) + second.astype(np.uint64)).astype(np.int64)


def _mixed(bits: np.ndarray) -> np.ndarray:
    """One step of SplitMix64 (Steele, Lea and Flood 2014)."""
    bits = bits + 0x9E3779B97F4A7C15
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB
    return bits ^ bits >> 31
