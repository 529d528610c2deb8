"""Keeps the tests away from the user's own store and Prefect, before anything is imported."""

import atexit
import gc
import os
import shutil
import tempfile

for name in [name for name in os.environ if name.startswith(("PREFECT_", "QSPE_"))]:
    del os.environ[name]
os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="qspe-tests-")
os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(100_000)  # As the command does: the libraries are a great many lasting objects.
atexit.register(shutil.rmtree, os.environ["PREFECT_HOME"], ignore_errors=True)
