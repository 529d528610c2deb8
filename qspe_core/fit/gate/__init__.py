"""A gate's five angles. `estimation` is the way in, and `likelihood` is what is maximized."""
