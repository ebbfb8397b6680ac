"""Check that the mass is kept: python check.py [RESULTS]"""

import json
import sys
from pathlib import Path

results = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("results")
summary = json.loads((results / "summary.json").read_text())
print(f"the mass of {summary['mass']:.2f} drifts by {summary['relative_mass_drift']:.1e}")
sys.exit(0 if summary["relative_mass_drift"] < 1e-6 else 1)
