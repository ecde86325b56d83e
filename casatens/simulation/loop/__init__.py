"""The stepping loop: step control, projection and the search for switches."""
