"""From an input to solutions: for an asymmetry or coefficients, by a formula or a simulation."""
