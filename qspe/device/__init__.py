"""Holding a device and calling it: its thread, retries, turns, and the knobs of its pulses."""
