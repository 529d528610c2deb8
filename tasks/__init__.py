"""Prefect's tasks around the steps of a run."""

import qspe.runtime  # noqa: F401  (it switches off telemetry before any library is imported)
