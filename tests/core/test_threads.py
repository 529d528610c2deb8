import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

from qspe_core import AdaptiveDesign
from qspe_core.fit.threads import one_blas_thread
from qspe_core.model.forward import Model
from tests.labs.measuring import calibrate, estimate
from tests.labs.pairs import random_gate, realistic_pair


@pytest.fixture
def threads():
    """The fewest threads of any BLAS, in a process whose user has asked for two."""
    blas = ThreadpoolController().select(user_api="blas")
    with blas.limit(limits=2):
        # Aer brings one that was built without threads.
        yield lambda: min(
            x["num_threads"] for x in blas.info() if x["threading_layer"] != "disabled"
        )


def test_designs_and_fits_use_one_thread(threads, monkeypatch):
    seen, predict, random = set(), Model.__call__, np.random.default_rng(0)
    monkeypatch.setattr(Model, "__call__", lambda *given: seen.add(threads()) or predict(*given))
    estimate(calibrate(realistic_pair(random, random_gate(random)), AdaptiveDesign(), random))
    assert (seen, threads()) == ({1}, 2)


def test_overlapping_fits_give_the_user_their_threads_back(threads):
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert threads() == 1
    second.__exit__(None, None, None)
    assert threads() == 2


def test_so_does_a_fit_that_fails(threads):
    with pytest.raises(ValueError, match="no fit"), one_blas_thread():
        raise ValueError("no fit")
    assert threads() == 2
