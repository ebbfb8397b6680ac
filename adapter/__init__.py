"""Coupling of separate solvers, as a precice-config.xml describes it."""
