"""The multidomain solver against independent answers. docs/validation.md holds the figures."""
