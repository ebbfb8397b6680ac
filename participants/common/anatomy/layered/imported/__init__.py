"""Reads a user's mesh, and resamples it as a line mesh."""
