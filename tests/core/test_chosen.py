"""Fits of circuits that someone else chose."""

from dataclasses import replace
from math import pi
from unittest.mock import Mock

import numpy as np
import pytest

from benchmarks.phase_estimation import (
    FAULTS,
    chances_of,
    counts_of,
    phase_errors,
    real_cz,
    settings_for,
    verdicts,
)
from qspe_core import Angles, UniformDesign
from qspe_core.circuits import Pulses
from qspe_core.counts import Request
from qspe_core.designs.base import Plan
from qspe_core.theory import omega_grid
from qspe_core.trains import CUSTOM, Cycle, Train
from tests.labs.measuring import calibrate, estimate
from tests.labs.pairs import errors, random_stack, realistic_pair, rms

GATE = Angles(0.005, 1.3, 0.4, -0.9, pi + 0.1)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def estimated(settings, random, truth=GATE, gate="cz", **stack):
    pair = realistic_pair(random, truth)
    chances = chances_of(pair, random_stack(random, **stack), settings, random)
    return estimate(counts_of(chances, settings, random), gate)


def test_phase_estimation_with_a_real_misfit_is_trusted(random):
    gates, runs = zip(*(real_cz(random) for _ in range(6)), strict=True)
    rows = verdicts(runs, random)
    assert {row["status"] for row in rows} <= {"ok", "flagged"}
    assert np.isnan([(row["theta"], row["chi"]) for row in rows]).all()
    misses, stds = phase_errors(rows, gates)
    assert rms(misses).max() < 0.01
    assert rms((misses / stds).ravel()) == pytest.approx(1, abs=0.4)


@pytest.mark.slow
def test_a_broken_chip_fails(random):
    runs = [fault(real_cz(random)[1], random) for fault in FAULTS.values()]
    assert [row["status"] for row in verdicts(runs, random)] == ["failed"] * len(FAULTS)


def test_counts_that_are_mostly_in_level_2_fail(random):
    counts = counts_of(real_cz(random)[1], settings_for(), random)
    with pytest.raises(ValueError, match="30% of the shots read level 2"):
        estimate([replace(count, leaked=(400, 0, 0, 0, 0)) for count in counts])


@pytest.mark.parametrize(
    ("settings", "determined"),
    [
        (settings_for(depths=(3, 7, 20)), ["zeta", "gamma", "phi"]),
        (settings_for(depths=(1, 12)), ["zeta", "gamma", "phi"]),
        (settings_for(preps=("0+", "1+")), ["phi"]),
        (settings_for(preps=("0+", "+0")), ["zeta", "gamma"]),
    ],
)
def test_only_the_angles_that_the_circuits_determine_are_given(settings, determined, random):
    result = estimated(settings, random)
    known = np.isfinite(result.angles)
    assert np.compress(known, Angles._fields).tolist() == determined
    assert np.all(abs(errors(result.angles, GATE)[known]) < 4 * np.array(result.std)[known])
    assert np.nanmax(result.std) < 0.02


@pytest.mark.parametrize(
    "changes", [{"depths": (2, 4, 8)}, {"axes": (-pi / 2,)}, {"preps": ("0+",)}]
)
def test_aliases_and_mirror_images_are_not_guessed(changes, random):
    with pytest.raises(ValueError, match="determine none of the angles"):
        estimated(settings_for(**changes), random)


def both_on_the_equator(depths, shared):
    return [
        s._replace(
            final=Pulses(*[pi / 2, s.final.axis_a] * 2), lead=1, cycle=Cycle("idle", shared=shared)
        )
        for s in settings_for(("0+", "+0", "1+", "+1"), depths)
    ]


def test_a_swap_that_shows_is_given(random):
    truth = GATE._replace(theta=0.1)
    result = estimated(both_on_the_equator((1, 2, 3, 5, 8, 13), shared=False), random, truth)
    assert result.angles.theta == pytest.approx(0.1, abs=4 * result.std.theta)
    assert result.std.theta < 0.01
    assert np.isnan(result.angles.chi)


def test_any_gate_is_found_from_any_circuits(random):
    truth = Angles(pi / 4 + 0.03, 0.8, -2.0, 0.5, 0.15)
    settings = both_on_the_equator((1, 2, 4, 8), shared=True)
    result = estimated(settings, random, truth, "sqrt_iswap")
    assert np.all(abs(errors(result.angles, truth)) < 4 * np.array(result.std))
    assert result.std.theta < 0.01


def test_a_scan_of_omega_alone_gives_theta_in_any_frames(random):
    pair, stack = realistic_pair(random, GATE._replace(theta=0.03)), random_stack(random)
    cycle, unproven = Cycle("z", shared=False), Cycle("unproven_z", shared=False)
    scan = [
        Request(Train("qspe", CUSTOM, first, depth=10, omega=omega, cycle=cycle), 20_000)
        for first in (Pulses(pi / 2, axis, pi / 2, 0) for axis in (0, pi / 2))
        for omega in omega_grid(10)
    ]
    design = Mock(gate="cz", **{"plan.side_effect": [Plan(scan), Plan([])]})
    counts = calibrate(pair, design, random, stack)
    result = estimate([replace(c, setting=c.setting._replace(cycle=unproven)) for c in counts])
    assert result.angles.theta == pytest.approx(0.03, abs=3 * result.std.theta)
    assert np.isnan(result.angles[1:]).all()


def test_a_qubit_that_loses_its_phase_in_a_few_gates_fails(random):
    (row,) = verdicts([real_cz(random, misfit=False, tphi_ns=(60e3, 50))[1]], random)
    assert row["status"] == "failed"


@pytest.mark.parametrize("theta", [0.012, 0.05])
def test_a_scan_with_an_unproven_z_needs_a_peak(theta, random):
    def imported(physical_z):
        pair = realistic_pair(random, Angles(theta, phi=pi))
        stack = random_stack(random, physical_z=physical_z)
        counts = calibrate(pair, UniformDesign(physical_z=True), random, stack)
        scan = [count for count in counts if count.setting.kind in ("qspe", "readout")]
        unproven = {"cycle": Cycle("unproven_z"), "first": None, "second": None, "phase": 0.0}
        return [
            replace(c, setting=c.setting._replace(**unproven)) if c.setting.depth else c
            for c in scan
        ]

    with pytest.raises(ValueError, match="either θ is small or the Z is virtual"):
        estimate(imported(physical_z=False))
    result = estimate(imported(physical_z=True))
    assert result.angles.theta == pytest.approx(theta, abs=4 * result.std.theta)
