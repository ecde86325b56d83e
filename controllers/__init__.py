"""Controllers that run in closed loop with `casatens.simulate`."""
