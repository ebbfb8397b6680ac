"""Time and memory of a quasi-Newton update against the size of the interface.

python -m benchmarks.acceleration [UNKNOWNS ...]
"""

import os
import sys
import tracemalloc
from time import perf_counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from adapter.acceleration import Iterate, build_accelerator
from adapter.acceleration.ibqn import Ibqn
from adapter.config import model

WINDOWS, ITERATIONS, REUSED = 8, 5, 4


def methods() -> dict[str, model.Acceleration]:
    primary = (model.PrimaryField(model.Field("Mesh", "Data"), 1.0, 0),)
    weights = model.Preconditioner("constant", -1, False)
    found = {}
    for name, reused in (("IQN-ILS", REUSED), ("IQN-IMVJ", 0)):
        restart = model.JacobianRestart("RS-SLIDE", REUSED, 0.0, 0)
        options = model.QuasiNewton(False, 100, reused, model.Filter("QR2", 1e-8), True, "ignore", restart)
        found[name] = model.Acceleration(name, 0.1, primary, weights, options, 0)
    for name in ("IQNI", "IBQN"):
        for kind in ("least-squares", "matrix-free-multi-vector"):
            models = (model.JacobianModel(kind, REUSED, 0.0, 0),) * 2
            found[f"{name}, {kind}"] = model.Acceleration(name, 0.1, primary, weights, None, 0, models)
    return found


def measure(settings: model.Acceleration, size: int) -> tuple[float, float]:
    """The mean seconds of an iteration, and the peak of the bytes allocated. No window converges."""
    gains, place = np.random.default_rng(0).uniform(-3, 0, size), np.linspace(0, 1, size)
    method, x, seconds = build_accelerator(settings), np.zeros(size), 0.0
    tracemalloc.start()
    for window in range(WINDOWS):
        load = np.cos(window * np.pi * place)
        for iteration in range(1, ITERATIONS + 1):
            y = gains * x + load
            seconds -= perf_counter()
            iterate = Iterate(x, method.next_input(y) if isinstance(method, Ibqn) else y, (slice(0, size),))
            if iteration < ITERATIONS:
                x = method.next_guess(iterate)
            else:
                method.complete_window(iterate)
            seconds += perf_counter()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds / (WINDOWS * ITERATIONS), peak


def main(sizes: list[int]) -> None:
    print("In ns and in bytes for each unknown.\n")
    print(
        "| method | " + " | ".join(f"{size:,}" for size in sizes) + " |\n" + "|---" * (1 + len(sizes)) + "|"
    )
    for name, settings in methods().items():
        results = [np.array(measure(settings, size)) / size for size in sizes]
        print(f"| {name} | " + " | ".join(f"{1e9 * s:.0f}, {b:.0f}" for s, b in results) + " |", flush=True)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [10_000, 100_000, 1_000_000])
