"""Compare with the benchmark's figures: python check.py [RESULTS]"""

import json
import sys
from pathlib import Path

import numpy as np

results = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("results")
summary = json.loads((results / "summary.json").read_text())
largest = np.loadtxt(results / "displacement.csv", delimiter=",", skiprows=1)[:, 1:].max()
print(f"{summary['mean_iterations']:.2f} iterations a window, and a largest displacement of {largest:.5e} m")
sys.exit(0 if summary["mean_iterations"] < 4.26 and abs(largest / 1.0906e-4 - 1) < 1e-4 else 1)
