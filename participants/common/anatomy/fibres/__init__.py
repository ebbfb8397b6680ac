"""The fibres of a muscle of any shape: its ends, its field of directions, and paths traced through it."""
