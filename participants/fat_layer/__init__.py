"""The fat and skin over the muscle, as a volume conductor."""
