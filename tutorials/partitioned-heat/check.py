"""Compare with the manufactured solution: python check.py [RESULTS]"""

import json
import sys
from pathlib import Path

results = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("results")
summary = json.loads((results / "summary.json").read_text())
error = max(entry["max_error"] for entry in summary["participants"].values())
print(f"the largest error is {error:.1e}")
sys.exit(0 if error < 1e-8 else 1)
