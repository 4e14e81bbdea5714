"""Kill jobs at seeded random moments, and check that nothing is wrong or lost."""
