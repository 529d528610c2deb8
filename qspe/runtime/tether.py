"""Runs the `prefect` command until its input closes. So it ends with its parent."""

import gc
import os
import runpy
import signal
import sys
import threading
import time

GRACE_SECONDS = 8


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    signal.raise_signal(signal.SIGTERM)
    time.sleep(GRACE_SECONDS)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gc.set_threshold(100_000)  # Starting makes a great many objects, and no garbage.
    runpy.run_module("prefect", run_name="__main__")
