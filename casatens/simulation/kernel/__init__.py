"""The stepping loop in C. Its code depends on the laws alone; a structure is data to it."""
