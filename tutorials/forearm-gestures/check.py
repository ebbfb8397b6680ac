"""Check where the gestures show, and that they are told apart until the band turns: python check.py
[RESULTS]"""

import sys
from pathlib import Path

from classify import accuracies, rms_by_gesture

import myocouple

made = myocouple.load(sys.argv[1] if sys.argv[1:] else Path(__file__).with_name("results"))
rms = rms_by_gesture(made)
apart = (rms["flexion"].argmax() - rms["extension"].argmax()) * 360 / len(made.channels) % 360
straight, turned = accuracies(made, range(0, 4, 3))
print(f"flexion and extension {apart:.0f} degrees apart; {straight:.0%} right, and {turned:.0%} once turned")
sys.exit(0 if 120 <= apart <= 240 and 0.8 <= straight <= 0.99 and turned < straight - 0.1 else 1)
