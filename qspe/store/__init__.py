"""Runs, snapshots, the pointer to the current one, and the lock."""
