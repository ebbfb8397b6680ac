"""The embedded coupling engine.

`participant` checks the solver's calls and buffers its data. Rank 0 (`leader`) gathers the buffers of
the other ranks (`follower`), and alone runs the `coupler`, on whole meshes: its schemes map, exchange,
measure and accelerate. Results therefore do not depend on the number of ranks.
"""
