"""Keeps the tests away from the user's own store and Prefect, before anything is imported."""

import atexit
import gc
import os
import shutil
import tempfile
from pathlib import Path

import certifi

for name in [name for name in os.environ if name.startswith(("PREFECT_", "QSPE_"))]:
    del os.environ[name]
# Stores and Prefect's database wait for the disk at each write, so memory holds them if it can.
MEMORY = "/dev/shm"
if (
    "TMPDIR" not in os.environ
    and os.access(MEMORY, os.W_OK)
    and shutil.disk_usage(MEMORY).free > 2e9
):
    os.environ["TMPDIR"] = tempfile.tempdir = tempfile.mkdtemp(prefix="qspe-", dir=MEMORY)
    atexit.register(shutil.rmtree, tempfile.tempdir, ignore_errors=True)
os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="qspe-tests-")
# Each of Prefect's clients would read all the world's certificates, and no test needs any.
os.environ["XDG_STATE_HOME"] = os.environ["PREFECT_HOME"] + "/state"
ONE_CERTIFICATE = Path(os.environ["PREFECT_HOME"], "one.pem")
ONE_CERTIFICATE.write_text("".join(certifi.contents().partition("END CERTIFICATE-----")[:2]))
os.environ["PREFECT_API_SSL_CERT_FILE"] = os.environ["SSL_CERT_FILE"] = str(ONE_CERTIFICATE)
os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(100_000)  # As the command does: the libraries are a great many lasting objects.
atexit.register(shutil.rmtree, os.environ["PREFECT_HOME"], ignore_errors=True)
