"""Check that muscle and tendons carry one force, and keep their length together: python check.py [RESULTS]"""

import json
import sys
from pathlib import Path

import numpy as np

results = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("results")
files = "force.csv", "force-TendonOrigin.csv", "force-TendonInsertion.csv"
_, forces, lengths = np.array([np.loadtxt(results / file, delimiter=",", skiprows=1) for file in files]).T
iterations = json.loads((results / "summary.json").read_text())["iterations"]
spread = np.ptp(forces, axis=1).max() / forces.max()
print(
    f"{forces[-1, 0]:.3f} N within {spread:.2%}; the tendons yield {lengths[-1, 1:].sum() - 3.5:.3f} cm; "
    f"{iterations['mean']:.1f} iterations"
)
is_whole = np.allclose(lengths.sum(axis=1), 7.5, atol=0.1 * (4 - lengths[-1, 0]))
sys.exit(0 if forces.max() > 0.1 and spread < 0.005 and is_whole and not iterations["unconverged"] else 1)
