"""The stepping loop for the interpreter: step control and the search for switches."""
