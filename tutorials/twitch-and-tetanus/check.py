"""Check that twitches add up to a tetanus: python check.py [RESULTS]"""

import sys
from pathlib import Path

import numpy as np

results = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("results")
times, forces = np.loadtxt(results / "force.csv", delimiter=",", skiprows=1).T
twitch, held = forces[times < 400].max(), 0.2**2 * 7.3 * 0.826  # the force at full activation
means = [forces[(times >= end - 200) & (times < end)].mean() for end in range(800, int(times[-1]) + 2, 400)]
print(f"a twitch of {twitch:.3f} N" + (f", and {means[-1]:.3f} N at the highest rate" if means else ""))
relaxes = forces[times < 400][-1] < 0.1 * twitch
sys.exit(0 if relaxes and 0.1 * held < twitch < 0.7 * held and (np.diff([0, *means]) > 0).all() else 1)
