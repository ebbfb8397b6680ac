"""Check that the muscle shortens under its load: python check.py [RESULTS]"""

import sys
from pathlib import Path

import numpy as np

results = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("results")
times, forces, lengths = np.loadtxt(results / "force.csv", delimiter=",", skiprows=1).T
shortening = 1 - lengths[-1] / lengths[0]
print(f"it shortens by {shortening:.1%} in {times[-1]:g} ms, under {forces[-1]:.3f} N")
sys.exit(0 if shortening > 0.001 * min(times[-1], 100) and np.allclose(forces, 0.02, rtol=0.01) else 1)
