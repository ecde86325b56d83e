"""Motion that can be differentiated, and the fit of parameters that rests on it."""
