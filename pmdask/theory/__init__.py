"""The paper, on plain arrays."""
