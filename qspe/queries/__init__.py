"""Asking a store about its past."""
