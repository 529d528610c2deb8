"""The steps of a run, as Prefect tasks. They do not know each other."""

import qspe.runtime  # noqa: F401  (it switches off telemetry before any library is imported)
