"""Check what the diseases do to the needle's potentials, the grid and the force: python check.py"""

import sys

from conditions import means, recordings

healthy, myopathic, neuropathic = made = recordings().values()
usual, short, large = map(means, made)
print("; ".join("{amplitude:.2f} mV and {duration:.1f} ms".format(**own) for own in (usual, short, large)))
checks = [
    0.25 <= usual["amplitude"] <= 1 and 7 <= usual["duration"] <= 13,
    short["duration"] < usual["duration"] and short["area"] < usual["area"],
    large["amplitude"] > usual["amplitude"] and large["duration"] > usual["duration"],
    myopathic.emg[:, :-1].std() < healthy.emg[:, :-1].std() < neuropathic.emg[:, :-1].std(),
    myopathic.max_force < neuropathic.max_force < healthy.max_force,
]
sys.exit(0 if all(checks) else 1)
