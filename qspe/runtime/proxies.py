"""Keeping the environment's proxies away from a server on this machine."""

import os
from urllib.parse import urlsplit
from urllib.request import getproxies

from qspe.errors import QspeError

_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_KNOWN_SCHEMES = ("http", "https", "socks5", "socks5h")


def bypass_proxies(url: str) -> None:
    """Prefect's clients take their proxies from the environment alone."""
    proxies = getproxies()
    exempt = [name.strip() for name in proxies.pop("no", "").split(",") if name.strip()]
    if not proxies or "*" in exempt:
        return
    for kind in proxies.keys() & {"http", "https", "all"}:
        scheme, found, _ = proxies[kind].partition("://")
        if found and scheme not in _KNOWN_SCHEMES:  # httpx refuses it even if it goes unused.
            raise QspeError(
                f"{kind.upper()}_PROXY begins with {scheme}://, which Prefect cannot use; "
                "write socks5://, or unset it"
            )
    if (host := urlsplit(url).hostname) in _LOOPBACK and host not in exempt:
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join([*exempt, str(host)])
