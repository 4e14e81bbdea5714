"""The baseline method: a distribution fitted by L-moments."""
