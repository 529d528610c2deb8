import pytest

from qspe.backends.base import CirqBackend
from qspe.backends.virtual.sampler import VirtualSampler
from qspe.backends.virtual.simulation import grid_chip
from qspe.device.acquisition import acquire
from qspe.device.link import Link
from qspe_core import AdaptiveDesign, UniformDesign

CHIP = grid_chip(1, 2, "cz", seed=0)
(PAIR,) = CHIP.couplers


@pytest.mark.slow
@pytest.mark.parametrize("design", [AdaptiveDesign(), UniformDesign(shots=3_000_000)])
def test_after_any_call_only_the_rest_is_measured(design):
    calls = []
    whole = acquire(
        Link(CirqBackend(VirtualSampler(CHIP, 0))), [PAIR], design, calls.append
    ).counts[PAIR]
    for done in range(1, len(calls) + 1):
        known, later = {PAIR: [count for call in calls[:done] for count in call[PAIR]]}, []
        resumed = acquire(
            Link(CirqBackend(VirtualSampler(CHIP, 1))), [PAIR], design, later.append, known=known
        )
        assert len(later) == len(calls) - done
        assert [count.shots for count in resumed.counts[PAIR]] == [count.shots for count in whole]
