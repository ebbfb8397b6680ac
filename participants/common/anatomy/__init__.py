"""The anatomy: `model.py` is what the others see. Nothing here needs DOLFINx or MPI."""
