"""The QSPE paper's claims beside our figures. `python -m benchmarks.paper` writes the page."""
