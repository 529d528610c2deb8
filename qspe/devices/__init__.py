"""Samplers, and the loop that runs circuits on them."""
