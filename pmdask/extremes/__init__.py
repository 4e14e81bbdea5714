"""Time series to a mergeable summary."""
