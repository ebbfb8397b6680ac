"""A case's recording, and twenty more under a shifted grid, on one rank: python -m benchmarks.shifts CASE"""

import sys
from time import perf_counter

import numpy as np

import myocouple
from benchmarks.validation.runs import difference
from participants.electrophysiology import patch

_COMPARED = 10_000
"""The samples of the EMG that are kept."""


def timed(case: str, shift: list[float]) -> tuple[float, np.ndarray]:
    start = perf_counter()
    emg = myocouple.record(case, {"electrodes.shift": shift}, progress=False).emg[:_COMPARED].copy()
    return perf_counter() - start, emg


def main(case: str) -> None:
    shifts = [[2, -2], [-2, 2], *np.random.default_rng(0).uniform(-2, 2, (18, 2)).tolist()]
    first, _ = timed(case, [0, 0])
    times, signals = zip(*(timed(case, shift) for shift in shifts), strict=True)
    print(f"| the first recording, in Python | {first:.1f} | | |")
    print(
        f"| 20 shifts | {sum(times):.1f} | | {sum(times) / first:.1f} first ones; the first shift "
        f"{times[0]:.0f} s |"
    )
    patch.REACH = 0
    for shift, interpolated in zip(shifts[:3], signals, strict=False):
        seconds, solved = timed(case, shift)
        print(
            f"| solving for {np.round(shift, 1)} | {seconds:.1f} | | {difference(interpolated, solved):.1%} "
            "apart |"
        )


if __name__ == "__main__":
    main(sys.argv[1])
