"""Show a result as plots, a report or exported files."""
