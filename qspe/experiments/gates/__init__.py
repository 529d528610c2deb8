"""Each pair's five gate angles, and what they cost."""
