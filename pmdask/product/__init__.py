"""The result: its schema, and the ways to show it."""
