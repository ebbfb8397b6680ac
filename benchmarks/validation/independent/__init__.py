"""Solutions that share no code with the product: NumPy and SciPy only."""
