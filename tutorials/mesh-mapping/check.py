"""Compare the observed orders with the theory: python check.py [RESULTS]"""

import json
import sys
from pathlib import Path

results = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("results")
summary = json.loads((results / "summary.json").read_text())
shortfall = max(theory - order for order, theory in summary["orders"].values())
print(f"{len(summary['orders'])} orders, none more than {max(shortfall, 0):.2f} below the theory")
sys.exit(0 if shortfall < 0.3 else 1)
