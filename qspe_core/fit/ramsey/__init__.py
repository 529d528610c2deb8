"""Phases that grow in a straight line with the depth, from Ramsey fringes."""
