"""Prefect's flow around a command. Importing this package does not import Prefect."""

import qspe.runtime  # noqa: F401  (it switches off telemetry before any library is imported)
