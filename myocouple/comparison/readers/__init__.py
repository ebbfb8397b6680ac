"""Readers of measured recordings. Each lists a file's channels, and reads the samples only when asked."""
