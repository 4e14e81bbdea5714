"""Check predictors on simulated samples and regions."""
