"""The three solvers: electrophysiology, fat layer and mechanics."""
