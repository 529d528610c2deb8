"""The way to the maximum for circuits that a lab designed itself."""
