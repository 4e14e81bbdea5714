"""A small reader for each agency's format, chosen by the signature at the start of a file."""
