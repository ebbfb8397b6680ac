"""The contracting muscle as a hyperelastic solid."""
