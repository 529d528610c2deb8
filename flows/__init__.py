"""The order of steps. Importing this package does not import Prefect."""

import qspe.tasks  # noqa: F401  (it switches off telemetry before any library is imported)
