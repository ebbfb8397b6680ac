"""Compare the probes with a converged solution: python check.py [RESULTS]"""

import sys
from pathlib import Path

import numpy as np

results = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("results")
converged = [116.03, 115.85, 116.35, 20.62, 8.588, 9.669, 9.706, 7.660]  # from lowest to highest, in mV
found = np.ptp(np.loadtxt(results / "reference.csv", delimiter=",", skiprows=1)[:, 1:], axis=0)
error = np.abs(found / converged - 1).max()
print(f"the probes' amplitudes are within {error:.1%} of the converged ones")
sys.exit(0 if error < 0.03 else 1)
