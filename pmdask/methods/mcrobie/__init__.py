"""The paper's probability-matching predictor, as a method."""
