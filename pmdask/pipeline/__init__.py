"""Take a source to a result: plan, scan, fit and commit."""
