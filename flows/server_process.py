"""The embedded Prefect server. It prints its port, and serves until its input closes.

So it ends with its parent, even one that is killed.
"""

import gc
import os
import socket
import sys
import threading
import time
from typing import Any

_GRACE_SECONDS = 8
_USUAL_PORT = 4200


def _listen(port: str) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", _USUAL_PORT if port == "None" else int(port)))
    except OSError as error:
        if port == "None":
            return _listen("0")
        sys.exit(f"port {port}: {error.strerror}")


def main() -> None:
    serving, listener = sys.argv[1] == "serve", _listen(sys.argv[2])
    port = listener.getsockname()[1]
    os.environ["PREFECT_SERVER_UI_API_URL"] = f"http://127.0.0.1:{port}/api"
    print(port, flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    servers: list[Any] = []

    def follow_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        for server in servers:
            server.should_exit = True
            time.sleep(_GRACE_SECONDS)
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()

    gc.disable()  # Starting makes a great many objects, and no garbage.
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=not serving, final=True)
    servers.append(uvicorn.Server(uvicorn.Config(app, log_level="warning", lifespan="on")))
    gc.freeze()
    gc.enable()
    servers[0].run([listener])
    gc.freeze()


if __name__ == "__main__":
    main()
