from math import pi

import numpy as np
import pytest

from qspe_core import Angles
from qspe_core.jumps import Reading, change, largest_jump

STD, WANDER = Angles(1e-4, 1e-3, 0.02, 1e-3, 2e-3), Angles(2e-4, 0.03, 0.03, 0.03, 2e-3)
GATE = Angles(0.01, 0.1, 3.1, 1.56, pi)


def jump(new, past=(GATE,)):
    return largest_jump([Reading(old, STD) for old in past], Reading(new, STD), WANDER)


@pytest.mark.parametrize(
    "same",
    [
        Angles(0.01, 0.1 - pi, 3.1 - pi, 1.58 - pi, pi),
        GATE._replace(chi=-3.1),
        GATE._replace(chi=0.0),  # It turns an amplitude of only 0.01.
        GATE._replace(zeta=0.17),
    ],
)
def test_another_name_or_a_usual_wander_is_no_jump(same):
    assert jump(same).severity < 1


@pytest.mark.parametrize(("angle", "size"), [("theta", 0.002), ("zeta", -0.3), ("phi", 0.03)])
def test_a_real_jump_is_named(angle, size):
    found = jump(GATE._replace(**{angle: getattr(GATE, angle) + size}))
    assert (found.angle, found.change, found.severity > 1) == (angle, pytest.approx(size), True)


def test_without_gamma_a_common_pi_is_no_jump():
    std = STD._replace(gamma=pi, phi=pi)
    old, new = Angles(0.03, 1.565, 0.4), Angles(0.03, 1.577 - pi, 0.4 - pi)
    assert largest_jump([Reading(old, std)], Reading(new, std), WANDER).severity < 1
    assert change(Reading(old, std), Reading(new, std)).angles.zeta == pytest.approx(0.012)


def test_a_pairs_own_wander_is_learnt_but_one_jump_is_not():
    moved = GATE._replace(zeta=0.4)
    restless = [GATE._replace(zeta=zeta) for zeta in (0.3, 0.1, 0.35, 0.0, 0.1)]
    assert jump(moved, restless).severity < 1
    assert jump(moved, [moved, *[GATE] * 5]).severity > 1


def test_five_steady_sweeps_raise_no_alarm():
    random = np.random.default_rng(0)
    for _ in range(182):
        past = [Angles(*random.normal(GATE, STD)) for _ in range(6)]
        assert all(jump(past[night], past[:night]).severity < 1 for night in range(1, 6))
