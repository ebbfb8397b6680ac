"""A muscle under layers of fat and skin, as lines of nodes from end to end. Its solvers are the fastest."""
