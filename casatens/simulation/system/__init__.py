"""The closed loop that is integrated: its rates, its projection and its samples."""
