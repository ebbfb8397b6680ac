"""Compare the front's speed with the exact one, and check that the spiral lives: python check.py [RESULTS]"""

import json
import sys
from pathlib import Path

results = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("results")
summary = json.loads((results / "summary.json").read_text())
error, spiral = summary["front_speed"] / 2.638175 - 1, summary.get("spiral")
print(
    f"the front's speed is off by {error:.3%}"
    + (f"; the spiral excites {spiral['excited_share']:.0%} of the square" if spiral else "")
)
sys.exit(0 if abs(error) < 0.005 and (not spiral or 0.1 < spiral["excited_share"] < 0.5) else 1)
