"""Measurements of accuracy and cost."""
