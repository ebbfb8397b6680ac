"""What two or more participants need: settings, geometry, fibres, linear solvers and output."""
