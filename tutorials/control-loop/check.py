"""Check that the controller holds the force, and needs ever more excitation for it: python check.py"""

import sys

from loop import TARGET, hold

times, drive, force, _ = hold(30).T
error, rise = (
    abs(force[times > 3] - TARGET).mean() / TARGET,
    drive[times > 27].mean() / drive[(times > 3) & (times < 6)].mean(),
)
print(f"the force is held within {error:.1%}, by {rise - 1:.0%} more excitation in the end")
sys.exit(0 if error < 0.04 and rise > 1.05 else 1)
