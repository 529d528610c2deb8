"""Correcting a user's circuits with a snapshot."""
