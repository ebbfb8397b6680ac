"""Tendons as participants of their own, and their junctions with the muscle."""
