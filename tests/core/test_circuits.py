"""A circuit is data: its text holds all of it, and what cannot represent it says so."""

import numpy as np
import pytest

from qspe_core import AdaptiveDesign, Angles, UniformDesign
from qspe_core.circuits import GATE, Circuit
from qspe_core.designs.leakage import LeakageDesign
from qspe_core.designs.phase_model import PhasesDesign
from qspe_core.designs.timing import TimingDesign
from qspe_core.model import reference
from qspe_core.model.gate import from_angles
from qspe_core.trains import Train

TRAINS = [AdaptiveDesign(), UniformDesign(), UniformDesign(frames="shared", physical_z=True)]
OTHERS = [TimingDesign(), LeakageDesign(), PhasesDesign()]


@pytest.mark.parametrize("design", TRAINS + OTHERS)
def test_its_text_gives_it_back(design):
    circuits = {setting.circuit for setting, _ in design([])}
    assert len(circuits) > 10 and {Circuit.parse(str(each)) for each in circuits} == circuits


@pytest.mark.parametrize("design", TRAINS)
def test_a_train_is_read_off_its_circuit(design):
    for setting, _ in design([]):
        found = Train.of(setting.kind, setting.prep, setting.circuit, setting.shared)
        assert (found.depth, found.first, found.final) == (
            setting.depth,
            setting.first,
            setting.final,
        )
        if setting.depth:
            assert found.cycle == setting.cycle
            assert np.exp(2j * found.omega) == pytest.approx(np.exp(2j * setting.omega))


@pytest.mark.parametrize("design", OTHERS)
def test_the_reference_model_refuses_what_it_does_not_cover(design):
    """Flips, gaps, gates that only settle the tails, and gates in twos are no plain cycle."""

    def is_covered(circuit):
        cycle = circuit.train.moments
        fillers = [operation for moment in cycle[1:] for operation in moment]
        return (
            circuit.moments.count(GATE) in (0, circuit.train.times)
            and len(cycle) == 2
            and all(operation.name == "pulse" for operation in fillers)
        )

    x = from_angles(Angles(phi=np.pi), np.eye(4))
    others = [s for s, _ in design([]) if s.depth and not is_covered(s.circuit)]
    assert len(others) > 10
    for setting in others:
        with pytest.raises(ValueError):
            reference.chances(setting, x)


@pytest.mark.parametrize("text", ["flip@0", "pulse(1)@0", "z(nan)@0", "3x[gate@0:1", "gate@"])
def test_text_that_is_no_circuit_is_refused(text):
    with pytest.raises(ValueError, match="no operation"):
        Circuit.parse(text)
