"""A whole limb of any shape, as one mesh of tetrahedra with traced fibres."""
