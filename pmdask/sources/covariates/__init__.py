"""Read a covariate as one value a year, and lay it over a record's members and sites."""
