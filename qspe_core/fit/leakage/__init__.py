"""A gate's leakage into level 2."""
