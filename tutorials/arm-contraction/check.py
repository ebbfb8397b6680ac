"""Check that the biceps shortens under its load, and that its EMG is a person's: python check.py [RESULTS]"""

import sys
from pathlib import Path

import numpy as np

results = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("results")
times, forces, lengths = np.loadtxt(results / "force.csv", delimiter=",", skiprows=1).T
peak = np.abs(np.loadtxt(results / "emg.csv", delimiter=",", skiprows=1)[:, 1:]).max()
shortening = lengths[0] - lengths[-1]
print(f"it shortens by {shortening:.2f} cm in {times[-1]:g} ms under {forces[-1]:.2f} N; up to {peak:.1f} mV")
is_lifted = shortening > 2e-4 * times[-1] ** 2 and np.allclose(forces, 20, rtol=0.01)
sys.exit(0 if is_lifted and 0.1 < peak < 10 else 1)
