import tomllib
from pathlib import Path

import numpy as np
import pytest

import qspe
from qspe.backends.virtual.sampler import VirtualSampler
from qspe.backends.virtual.simulation import configured_chip
from qspe.config_file import parse_config
from qspe.errors import UsageError
from qspe_core import UniformDesign
from qspe_core.batches import pack
from qspe_core.pairs import Pair

EXAMPLE = Path(__file__).parents[2] / "deployments" / "faulty-grid.toml"
PAIR = Pair.parse("q0_0-q0_1")


def chip(seed=1, **sections):
    return configured_chip(parse_config({"device": {"virtual": "grid"}} | sections, "test"), seed)


@pytest.mark.slow
def test_the_example_reports_each_fault(sweep, tmp_path):
    sweep(**tomllib.loads(EXAMPLE.read_text()))
    snapshot = qspe.load(tmp_path)
    gates, idle = (table.set_index("pair") for table in (snapshot.gates, snapshot.crosstalk))
    bad = gates[gates["status"] != "ok"]
    assert {pair: codes[0] for pair, codes in bad["reason_codes"].items()} == {
        "q0_0-q0_1": "theta_error",
        "q1_1-q2_1": "phi_error",
        "q2_3-q3_3": "readout",
        "q3_2-q3_3": "readout",
    }
    assert list(idle["status"]) == ["ok", "ok", "flagged"]
    assert list(idle["consistent_with_zero"]) == [False, True, False]
    assert list(idle["coupling_hz"].isna()) == [False, True, False]  # It has no detuning_hz.
    idle = idle.dropna(subset="coupling_hz")
    assert np.all(abs(idle["coupling_hz"] - [15e3, 120e3]) < 4 * idle["coupling_hz_std"])
    assert list(idle["detuning_hz"]) == pytest.approx([80e3, 7.1e6], abs=1e4)


def test_crosstalk_is_validated_and_can_be_measured_alone(sweep, tmp_path):
    pairs = ["q0_0-q1_1", "q2_2-q3_3"]
    faults = {
        "crosstalk": {"pairs": pairs, "detuning_hz": dict.fromkeys(pairs, 0)},
        "simulation": {"dead_qubits": ["q3_3"]},
    }
    sweep(device={"virtual": "grid"}, pairs=list(map(Pair.parse, pairs)), **faults)
    snapshot = qspe.load(tmp_path)
    assert snapshot.gates.empty
    assert list(snapshot.crosstalk["status"]) == ["ok", "failed"]
    assert list(snapshot.crosstalk["coupling_hz"].isna()) == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize(
    "sections",
    [
        {"device": {"virtual": "weber", "gate": "sqrt_iswap"}},
        {"device": {"virtual": "rainbow", "gate": "sycamore"}},
        {"device": {"virtual": "grid"}, "protocol": {"estimator": "peak_regression"}},
        {"device": {"virtual": "grid"}, "protocol": {"estimator": "peak_differentiation"}},
    ],
)
def test_other_gates_and_estimators_work_end_to_end(sweep, tmp_path, sections):
    couplers = chip(**sections).couplers
    sweep(pairs=sorted(couplers)[:6], **sections)
    trusted = qspe.load(tmp_path).gates.dropna(subset="theta")
    truth = [couplers[Pair.parse(name)].angles.theta for name in trusted["pair"]]
    assert len(trusted) >= 5
    assert np.all(abs(trusted["theta"] - truth) < 4 * trusted["theta_std"])


def test_only_phases_drift_from_run_to_run():
    runs = [chip(seed, simulation={"drift_between_runs": 0.02}) for seed in range(100)]
    spread = np.std([run.couplers[PAIR].angles for run in runs], axis=0)
    assert spread == pytest.approx([0, 0.02, 0.02, 0.02, 0], abs=0.005)


@pytest.mark.parametrize("fault", [{"drift_in_circuit": 0.3}, {"preparation_error": 0.05}])
def test_an_injected_fault_moves_the_outcomes(fault):
    *_, batch = pack({PAIR: UniformDesign()([])[:28]}, "cz")
    clean, faulty = (
        VirtualSampler(chip(simulation=simulation), 0).probabilities(batch.circuit, batch.sweep)[0][
            1
        ]
        for simulation in ({}, fault)
    )
    assert 0.01 < abs(faulty - clean).max() < 0.6


def test_a_pair_named_in_reverse_flips_what_depends_on_order():
    config = parse_config(
        {
            "crosstalk": {"pairs": ["q1-q0"], "detuning_hz": {"q1-q0": 5}},
            "simulation": {"angle_errors": {"q1-q0": {"zeta": 0.1, "gamma": 0.2}}},
        },
        "test",
    )
    assert config.crosstalk.detuning_hz == {"q0-q1": -5}
    injected = config.simulation.angle_errors["q0-q1"]
    assert (injected.zeta, injected.gamma) == (-0.1, 0.2)
    assert parse_config(config.recorded(), "stored") == config


def test_a_fault_on_a_qubit_that_is_not_there_is_refused():
    with pytest.raises(UsageError, match="dead_qubits: grid has no qubit q9_9"):
        chip(simulation={"dead_qubits": ["q9_9"]})
