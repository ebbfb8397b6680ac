"""A stream's speed and memory, with all muscles of the forearm at work: python -m benchmarks.stream
[MINUTES]"""

import sys
from time import perf_counter

import psutil

import myocouple

RINGS = {
    "limb.geometry": "forearm",
    "electrodes": {"layout": "rings", "rows": 4, "columns": 16, "spacing": 2},
}
STEP = 20.0
"""In ms."""


def main(minutes: float) -> None:
    subject = myocouple.Subject(settings=RINGS | {"recording.noise": 0.0035})
    print("| all 15 muscles | minutes | times real time | MB |\n|---|---|---|---|")
    for level, tires, spans in ((0.2, False, (1, minutes)), (0.5, False, (1,)), (0.2, True, (1,))):
        stream = subject.replace({"fatigue.enabled": tires}).stream()
        drive, began = dict.fromkeys(stream.muscles, level), perf_counter()
        for span in spans:
            while stream.time < 60_000 * span:
                stream.step(STEP, drive=drive)
            speed, memory = (
                stream.time / 1000 / (perf_counter() - began),
                psutil.Process().memory_info().rss / 1e6,
            )
            print(
                f"| at {level:.0%}{', with fatigue' * tires} | {span:g} | {speed:.1f} | {memory:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 60)
