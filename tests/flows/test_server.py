"""The embedded server, and the environments that it must live in."""

import os
import sqlite3
from contextlib import closing

import httpx
import pytest
from prefect.settings import get_current_settings, temporary_settings
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from qspe.errors import QspeError
from qspe.runtime import server
from qspe.runtime.proxies import bypass_proxies


def test_it_wants_its_password_its_name_and_its_origin(prefect_url):
    owner = tuple(get_current_settings().api.auth_string.get_secret_value().split(":"))
    origin = prefect_url.removesuffix("/api")

    def status(auth=owner, **headers):
        return httpx.post(
            f"{prefect_url}/flows/count", json={}, auth=auth, headers=headers, trust_env=False
        ).status_code

    assert [status(), status(Origin=origin), status(Host="localhost:8080")] == [200] * 3
    assert [status(None), status(("qspe", "guess"))] == [401] * 2
    strangers = [{"Host": "lab.example"}, {"Origin": "http://127.0.0.1:1"}, {"Origin": "null"}]
    assert [status(**headers) for headers in strangers] == [403] * 3
    with pytest.raises(InvalidStatus, match="403"):
        connect(
            f"ws{prefect_url[4:]}/events/in", subprotocols=["prefect"], origin="null", proxy=None
        )


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["locked", "older", "damaged"])
def test_a_database_that_cannot_be_used_is_left_alone(prefect_home, monkeypatch, fault):
    path = prefect_home / "prefect.db"
    monkeypatch.setattr(server, "_WRITE_SECONDS", 5)
    with closing(sqlite3.connect(path)) as other:
        other.execute("alter table flow_run drop column job_variables" if fault == "older" else "")
        other.execute("begin immediate" if fault == "locked" else "")
        if fault == "damaged":
            path.write_text("This is no database." * 99)
        warned = pytest.warns(UserWarning, match="a temporary one keeps")
        with temporary_settings({"home": prefect_home}), warned:
            server.Server(0).stop()
        if fault == "older":
            assert "job_variables" not in str([*other.execute("pragma table_info(flow_run)")])


@pytest.fixture
def environment(monkeypatch):
    monkeypatch.setattr(
        os, "environ", {k: x for k, x in os.environ.items() if "proxy" not in k.lower()}
    )
    return os.environ


@pytest.mark.parametrize(
    "proxies",
    [
        {"ALL_PROXY": "socks5://127.0.0.1:1"},
        {"HTTP_PROXY": "http://127.0.0.1:1", "no_proxy": ""},
        {"http_proxy": "http://127.0.0.1:1", "NO_PROXY": "127.0.0.10"},
    ],
)
def test_proxies_are_bypassed(prefect_url, environment, proxies):
    environment |= proxies
    assert server.configured_url() == prefect_url
    assert proxies.get("NO_PROXY", "") in environment["no_proxy"]


def test_a_proxy_that_prefect_cannot_use_is_named(environment):
    environment["ALL_PROXY"] = "socks://127.0.0.1:1"
    with pytest.raises(QspeError, match="ALL_PROXY begins with socks://"):
        bypass_proxies("http://127.0.0.1:4200/api")


def test_a_profile_that_sends_the_run_elsewhere_is_named(prefect_url, tmp_path, monkeypatch):
    (path := tmp_path / "profiles.toml").write_text(
        f'active = "lab"\n[profiles.lab]\nPREFECT_API_URL = "{prefect_url}"'
    )
    monkeypatch.setenv("PREFECT_PROFILES_PATH", str(path))
    with pytest.warns(UserWarning, match=f"profile .* records to {prefect_url}"):
        server.configured_url()
