"""The swap's size and peak, where each qubit has a frame of its own."""
