"""Layers take turns on the device, and are fitted meanwhile."""

import gc
import os
import signal
import subprocess
import sys
import threading
from functools import partial

import psutil
import pytest

from qspe.backends.base import CirqBackend
from qspe.backends.virtual.sampler import VirtualSampler
from qspe.backends.virtual.simulation import grid_chip
from qspe.device.acquisition import acquire_in_turns
from qspe.device.link import Link
from qspe.runtime.workers import workers_for
from qspe.schemas.operations import Compute
from qspe_core import AdaptiveDesign
from qspe_core.designs.planner import Planner, one_by_one

CHIP = grid_chip(1, 3, "cz", seed=0)
A, B = CHIP.couplers


def measured(workers=one_by_one, save=lambda counts: None):
    link, design = Link(CirqBackend(VirtualSampler(CHIP, 0))), AdaptiveDesign(shots=20_000)
    layers = acquire_in_turns(link, [[A], [B]], Planner(design, None, workers), save)
    return [(c.setting, c.outcomes) for each in layers for own in each.counts.values() for c in own]


def test_a_layer_is_fitted_while_the_next_is_on_the_device():
    turns, running, thresholds = [], threading.Event(), gc.get_threshold()

    def workers(calls):
        assert running.wait(30), "the device waited for a fit"
        return one_by_one(calls)

    def save(counts):
        ((pair, own),) = counts.items()
        turns.append((own[0].round, pair))
        if pair == B:
            running.set()

    measured(workers, save)
    assert turns == sorted(turns)
    assert {(2, A), (2, B)} <= set(turns)
    assert gc.get_threshold() == thresholds


def end_unless_in(process):
    return os.getpid() == process or os._exit(1)


@pytest.mark.slow
def test_processes_give_the_same_counts_and_a_lost_one_costs_nothing():
    here = os.getpid()
    with workers_for(100, Compute()) as workers:
        assert here not in workers([os.getpid] * 2)
        assert measured(workers) == measured()
        fatal_elsewhere = partial(end_unless_in, here)
        assert workers([partial(int, 7), fatal_elsewhere, partial(int, 2)]) == [7, True, 2]
    with workers_for(100, Compute()) as workers:
        assert here not in workers([os.getpid])


def test_the_processes_end_with_a_parent_that_is_killed():
    code = (
        "import os; from qspe.runtime.workers import *\n"
        "with workers_for(100, Compute()) as workers: "
        "print(*workers([os.getpid]), flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as parent:
        worker = int(parent.stdout.readline())
        family = psutil.Process(parent.pid).children()
        assert worker in [each.pid for each in family]
        parent.send_signal(signal.SIGKILL)
        # The pipe ends once no process holds it. An idle worker would stay for two minutes.
        assert parent.communicate(timeout=15)[0] == b""


def test_what_a_worker_runs_imports_no_large_library():
    """Together they take 300 MB, at which loky takes a worker to leak, and starts another."""
    code = """if True:
        import sys, qspe.steps.examine, qspe_core.designs.adaptive, qspe_core.fit.adjustments
        sys.exit(sorted({"cirq", "prefect", "great_expectations"} & {*sys.modules}) or None)"""
    subprocess.run([sys.executable, "-c", code], check=True)
