"""Ending a process of qspe's own, though a driver has left a thread that never ends."""

import os
import sys
import threading
from contextlib import suppress

#: The seconds in which Prefect sends its last records, and a sound thread finishes.
GRACE_SECONDS = 15.0


def leave_soon(status: int) -> None:
    """Call it when the work is done. Python would wait for such a thread for ever."""

    def leave() -> None:
        others = set(threading.enumerate()) - {threading.main_thread()}
        if any(not thread.daemon for thread in others):
            with suppress(OSError, ValueError):
                sys.stdout.flush()
            os._exit(status)

    timer = threading.Timer(GRACE_SECONDS, leave)
    timer.daemon = True
    timer.start()
