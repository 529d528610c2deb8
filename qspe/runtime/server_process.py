"""Prefect's server on loopback. It prints its port, and serves until its input closes.

So it ends with its parent, even one that is killed.
"""

import gc
import os
import re
import signal
import socket
import sys
import threading
import time
from typing import Any

HOST, GRACE_SECONDS = "127.0.0.1", 8
_USUAL_PORT = 4200
_LOOPBACK = re.compile(rb"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]+)?")


def only_from_here(app: Any) -> Any:
    """Refuse what a web page makes a browser send: under its own name, or from its own origin."""

    async def guarded(scope: dict[str, Any], receive: Any, send: Any) -> None:
        headers = dict(scope.get("headers", ()))
        host = headers.get(b"host", b"")
        own = _LOOPBACK.fullmatch(host) and headers.get(b"origin") in (None, b"http://" + host)
        if own or scope["type"] == "lifespan":
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await send({"type": "http.response.start", "status": 403, "headers": []})
            await send({"type": "http.response.body", "body": b"Wrong Host or Origin."})

    return guarded


def _listen(port: str) -> socket.socket:
    try:
        return socket.create_server((HOST, _USUAL_PORT if port == "None" else int(port)))
    except OSError as error:
        if port == "None":
            return _listen("0")
        sys.exit(f"cannot use port {port}: {os.strerror(error.errno or 0)}")


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    signal.raise_signal(signal.SIGTERM)
    time.sleep(GRACE_SECONDS)
    os._exit(0)


def main() -> None:
    listener = _listen(sys.argv[1])
    print(listener.getsockname()[1], flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gc.set_threshold(100_000)  # Starting makes a great many objects, and no garbage.
    import uvicorn
    from prefect.server.api.server import create_app

    config = uvicorn.Config(only_from_here(create_app()), log_level="warning", lifespan="on")
    uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    main()
