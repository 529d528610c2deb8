import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import settings

import qspe.runtime  # It switches telemetry off.

settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
settings.register_profile("long", max_examples=8000, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def prefect_url():
    """One embedded server for all the flows that the tests run."""
    from qspe.runtime.server import server_for_a_run

    with server_for_a_run() as server, pytest.MonkeyPatch.context() as patch:
        patch.setenv(
            "PREFECT_API_AUTH_STRING", server.password
        )  # For commands that are sent to it.
        yield server.url


@pytest.fixture
def sweep(prefect_url, tmp_path):
    """Sweep a configuration, given as sections, into the store at `tmp_path`."""

    def run(store=tmp_path, pairs=None, seed=1, **sections):
        return qspe.sweep(sections, store=store, pairs=pairs, seed=seed)

    return run


@pytest.fixture
def quick_sweep(sweep):
    """In one round, for tests that are not about the design."""
    return lambda *store, protocol=None, **rest: sweep(
        *store, protocol={"design": "uniform"} | (protocol or {}), **rest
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


@pytest.fixture
def cli(tmp_path):
    """Run the command in `tmp_path`, in a process of its own."""

    def run(*arguments, python=(), **environment):
        return subprocess.run(
            [sys.executable, *python, "-m", "qspe", *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | environment,
            capture_output=True,
            encoding="utf-8",
            timeout=400,
        )

    return run
