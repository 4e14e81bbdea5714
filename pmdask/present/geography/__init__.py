"""Where a result's sites are, and how they lie on a map."""
