"""Controllers designed on a linear model: LQR and H∞."""
