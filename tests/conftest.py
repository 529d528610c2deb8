import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import settings

import qspe.runtime  # It switches telemetry off.
from qspe.flows.launch import launch, steps_of
from tests.forks import TIMEOUT_SECONDS, forking

settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
settings.register_profile("long", max_examples=8000, deadline=None, database=None)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.get_closest_marker("long"))


@pytest.fixture(autouse=True)
def first_lab():
    """A lab's seed is its number, which must not depend on the tests that ran before."""
    if labs := sys.modules.get("tests.labs"):
        labs.OPENED.clear()


@pytest.fixture(autouse=True)
def remembered_configurations(monkeypatch):
    """Great Expectations spends a third of its time making the same configuration again.

    The tests of validation, and all commands, run without this.
    """
    if gx := sys.modules.get("great_expectations"):
        kind, last = gx.expectations.Expectation, {}
        make = kind.configuration.fget

        def configuration(self):
            if last.get("of") is not self or last["fields"] != vars(self):
                last.update(of=self, fields=dict(vars(self)), made=make(self))
            return last["made"]

        monkeypatch.setattr(kind, "configuration", property(configuration))


@pytest.fixture(autouse=True, scope="session")
def plain_steps():
    """A run's steps are called as plain functions, unless the test asks for `prefect_url`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("qspe.api.launch", lambda name, job, **own: steps_of(name)(job, **own))
        yield


@pytest.fixture
def prefect_url(prefect_server, monkeypatch):
    monkeypatch.setattr("qspe.api.launch", launch)
    return prefect_server


@pytest.fixture(scope="session")
def prefect_server():
    """One embedded server for all the flows that the tests run."""
    from qspe.runtime.server import server_for_a_run

    with server_for_a_run() as server, pytest.MonkeyPatch.context() as patch:
        patch.setenv(
            "PREFECT_API_AUTH_STRING", server.password
        )  # For commands that are sent to it.
        yield server.url


@pytest.fixture
def sweep(tmp_path):
    """Sweep a configuration, given as sections, into the store at `tmp_path`."""

    def run(store=tmp_path, pairs=None, seed=1, **sections):
        return qspe.sweep(sections, store=store, pairs=pairs, seed=seed)

    return run


@pytest.fixture
def quick_sweep(sweep):
    """In one round of short circuits, for tests that are not about the design."""
    return lambda *store, protocol=None, **rest: sweep(
        *store, protocol={"design": "uniform", "max_depth": 3} | (protocol or {}), **rest
    )


@pytest.fixture
def prefect_home(prefect_url, tmp_path):
    """For a server of the test's own. Its database is made already, which takes a while."""
    (home := tmp_path / "prefect").mkdir()
    with (
        closing(sqlite3.connect(Path(os.environ["PREFECT_HOME"], "prefect.db"))) as made,
        closing(sqlite3.connect(home / "prefect.db")) as copy,
    ):
        made.backup(copy)
    return home


@pytest.fixture(scope="session")
def fork():
    with forking() as run:
        yield run


@pytest.fixture
def cli(fork, tmp_path):
    """Run the command in `tmp_path`, in a process of its own.

    That is a fork, or a new interpreter if `python` lists the options of one.
    """

    def run(*arguments, python=None, **environment):
        words, place = list(map(str, arguments)), {"cwd": tmp_path, "env": os.environ | environment}
        if python is None:
            return fork(words, **place)
        command = [sys.executable, *python, "-m", "qspe", *words]
        return subprocess.run(
            command, capture_output=True, encoding="utf-8", timeout=TIMEOUT_SECONDS, **place
        )

    return run
