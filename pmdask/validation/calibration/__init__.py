"""Find the exponents of the paper's predictor."""
