"""The pooled method: learn the distribution of ξ from a region, then predict at each site."""
