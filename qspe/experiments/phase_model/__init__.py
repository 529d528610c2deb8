"""The phase model of a region, which sweeps and refreshes share."""
