import os
import subprocess
import sys

import pytest
from hypothesis import settings

import qspe.flows  # noqa: F401  (switches telemetry off)

settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
settings.register_profile("long", max_examples=8000, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def prefect_url():
    """One embedded server for all the flows that the tests run."""
    from prefect.settings import get_current_settings

    from qspe.flows.server import prefect_server

    with prefect_server() as wait:
        wait()
        yield get_current_settings().api.url


@pytest.fixture
def sweep(prefect_url, tmp_path):
    """Sweep a configuration, given as sections, into the store at `tmp_path`."""
    from qspe.config_file import parse_config
    from qspe.flows.launch import run_sweep
    from qspe.flows.orders import Order
    from qspe.store.layout import Store

    def run(store=tmp_path, pairs=(), seed=1, **sections):
        return run_sweep(
            Order(parse_config(sections, "test"), named=pairs, seed=seed), Store(store)
        )

    return run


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
