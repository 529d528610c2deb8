"""Any gate on any pair, a lab's own names, and what is handed to its control stack."""

import csv
import io
import json
from datetime import UTC, datetime, timedelta
from math import pi

import cirq
import cirq_google
import numpy as np
import pytest

import qspe
from qspe.cli.export import export_command
from qspe.config_file import read_config
from qspe.errors import UsageError
from qspe.report.page import render
from qspe.report.source import FinishedRun
from qspe_core import Angles
from qspe_core.gates import gate_name, nominal_angles, wrap
from tests.labs.lab import Lab
from tests.labs.pairs import NoisyPair
from tests.stores import publish_angles

QUICK = {"design": "uniform", "max_depth": 4, "shots_per_pair": 100_000}
#: By the lab's own name: what the configuration says, what the driver gets, and its errors.
GATES = {
    "Q00-Q01": ("cz", cirq.CZ, Angles(0.02, 0.1, 1.0, -0.2, 0.05)),
    "Q01-q2": ("iswap", cirq.ISWAP, Angles(-0.03, 0.5, 0.2, 0.1, 0.02)),
    "Q03-Q04": ({"theta": 0, "phi": 1.5708}, cirq.FSimGate(0, 1.5708), Angles(0.02, 0, 0, 0, -0.2)),
    "Q05-Q06": ({"theta": -0.5, "phi": 1}, cirq.FSimGate(-0.5, 1), Angles(0.01, 0.2, -0.3, 0.1, 0)),
}


def qubits(name):
    return tuple(map(cirq.NamedQubit, name.split("-")))


def truth(name):
    _, gate, errors = GATES[name]
    return Angles(*np.add(Angles.of(cirq.unitary(gate)).canonical(0), errors))


def infidelity(real, wanted):
    return 1 - abs(np.vdot(wanted, real) / 4) ** 2


def as_it_runs(circuit, pair, angles):
    real = cirq.PhasedFSimGate(*angles).on(*pair)
    ops = [real if len(op.qubits) == 2 else op for op in circuit.all_operations()]
    return cirq.Circuit(ops).unitary(pair)


class Lab(Lab):
    """It knows its qubits by its own names, and each pair's gate in one spelling."""

    def __init__(self):
        super().__init__({qubits(name): NoisyPair(truth(name)) for name in GATES})

    def run_sweep(self, program, params, repetitions=1):
        for op in program[:-1].all_operations():
            if len(op.qubits) == 2:
                assert op.gate == GATES["-".join(q.name for q in op.qubits)][1]
        return super().run_sweep(program, params, repetitions)


def lab(**device):
    gates = {name: gate for name, (gate, *_) in GATES.items()}
    keys = {"name": "fridge", "pairs": list(GATES), "gates": gates, "qubits": "named"}
    return {"device": keys | device}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    store = tmp_path_factory.mktemp("any-lab")
    return qspe.sweep(lab(), sampler=Lab(), store=store), store


def test_each_pair_is_judged_against_its_own_gate(swept):
    result, _ = swept
    rows = {row["pair"]: row for row in result.rows("gates")}
    assert {name: row["gate"] for name, row in rows.items()} == dict(
        zip(GATES, ("cz", "iswap", "fsim(0.0, 1.5708)", "fsim(-0.5, 1.0)"), strict=True)
    )
    for name, row in rows.items():
        for angle in ("theta", "phi"):
            assert abs(wrap(row[angle] - getattr(truth(name), angle))) < 4 * row[f"{angle}_std"]
        coherent = 0.8 * infidelity(truth(name).unitary(), cirq.unitary(GATES[name][1]))
        assert row["compensable_error"] + row["retune_error"] == pytest.approx(coherent, abs=2e-3)
        assert row["reason_codes"] == ["phi_error"] * (name == "Q03-Q04")
    assert rows["Q03-Q04"]["reasons"][0].startswith("φ is -0.")
    assert " rad from nominal" in rows["Q03-Q04"]["reasons"][0]
    assert "CZ, fSim(-0.5, 1), fSim(0, 1.5708), iSWAP on" in render(FinishedRun.open(result.folder))


@pytest.mark.parametrize("name", GATES)
def test_compensation_and_noise_follow_each_pairs_gate(swept, name):
    snapshot, (_, gate, errors), pair = qspe.load(swept[1]), GATES[name], qubits(name)
    circuit = cirq.Circuit(gate.on(*pair[::-1]))
    corrected = qspe.compensate(circuit, snapshot, strict=True)
    assert qspe.compensate(corrected, snapshot) == corrected
    left = infidelity(as_it_runs(corrected, pair, truth(name)), cirq.unitary(gate))
    assert left == pytest.approx(errors.theta**2 / 2 + errors.phi**2 / 16, abs=2e-4)
    assert pair in snapshot.calibration_map()
    model = cirq_google.NoiseModelFromGoogleNoiseProperties(qspe.noise_properties(snapshot))
    noisy = [op for op in circuit.with_noise(model).all_operations() if cirq.has_unitary(op)]
    assert infidelity(cirq.Circuit(noisy).unitary(pair), truth(name).unitary()) < 3e-3
    with pytest.raises(UsageError, match="not their pair's own gate"):
        qspe.compensate(cirq.Circuit(cirq.ISWAP(*pair) ** 0.3), snapshot, strict=True)


@pytest.mark.parametrize(
    ("unit", "radians"), [("radians", 1), ("degrees", pi / 180), ("turns", 2 * pi)]
)
def test_the_exported_phases_correct_the_gate_when_applied_by_hand(swept, capfd, unit, radians):
    export_command(swept[1], "phases", None, False, unit, False)
    rows = list(csv.DictReader(io.StringIO(capfd.readouterr().out)))
    stored = qspe.load(swept[1]).gates.set_index("pair")
    assert [row["pair"] for row in rows] == list(stored.index)

    def rotations(row, prefix):
        a, b = (np.exp([0, 1j * float(row[f"{prefix}_{side}"]) * radians]) for side in "ab")
        return np.diag(np.kron(a, b))

    for row in rows:
        (_, gate, errors), real = GATES[row["pair"]], truth(row["pair"])
        corrected = rotations(row, "z") @ real.unitary() @ rotations(row, "z_before")
        best = errors.theta**2 / 2 + errors.phi**2 / 16
        assert infidelity(corrected, cirq.unitary(gate)) == pytest.approx(best, abs=2e-4)
        for column in ("z_a", "z_b"):
            assert abs(stored[column][row["pair"]]) < 1
            assert float(row[column]) * radians == pytest.approx(stored[column][row["pair"]])


@pytest.mark.slow
def test_commands_take_the_labs_names(swept, cli):
    store = "--store", swept[1]
    assert swept[0].run_id in cli("history", "Q01-Q00", "--since", "2h", *store).stdout
    assert "no pair Q00-Q09" in cli("history", "Q00-Q09", *store).stderr
    exported = json.loads(cli("export", "--format", "phases", "--json", *store).stdout)
    assert exported[-1]["qubit_b"] == "Q06"
    assert cli("--version").stdout.startswith("qspe 0.")


def test_a_driver_that_fails_on_a_renamed_qubit_is_told_of_the_key(tmp_path):
    config, given = {"protocol": QUICK}, {"sampler": Lab(), "store": tmp_path, "pairs": "Q00-Q01"}
    with pytest.warns(qspe.RejectedRun, match=r'Q00 is sent as .* device.qubits = "named"'):
        qspe.sweep(config, **given)
    result = qspe.sweep(config | {"device": {"qubits": "named"}}, **given)
    assert list(result.gates.pair) == ["Q00-Q01"]
    with pytest.raises(UsageError, match='made with qubits = "named"'):
        qspe.sweep(config, **given)


def test_a_pair_that_gets_another_gate_keeps_nothing_of_the_old_one(quick_sweep, tmp_path):
    def row(gate, **simulation):
        device = {"virtual": "grid", "gates": {"q0_1-q0_0": gate}}
        chip = {"simulation": {"grid": [1, 2], **simulation}, "limits": {"max_failed_fraction": 1}}
        return quick_sweep(device=device, **chip).rows("gates")[0]

    assert [row(gate)["status"] for gate in ("cz", "iswap")] == ["ok", "ok"]
    dead = row("cz", dead_qubits=["q0_0"])
    assert (dead["status"], dead["gate"], dead["theta"]) == ("failed", "cz", None)
    assert list(qspe.history(tmp_path).gate) == ["cz", "iswap", "cz"]


@pytest.mark.parametrize(
    ("device", "message"),
    [
        ({"gate": {"theta": 0, "phi": 90}}, "device.gate: phi is 90; give radians"),
        ({"gate": {"theta": 0.5}}, "two angles in radians"),
        ({"gates": {"Q00-Q01": "cnot"}}, "device.gates.Q00-Q01: should be one of cz, .*iswap"),
        ({"virtual": "grid", "pairs": None}, 'qubits = "named" is for a lab'),
    ],
)
def test_a_bad_gate_or_naming_is_refused(device, message):
    with pytest.raises(UsageError, match=message):
        read_config(lab(**device), imported_if="always")


@pytest.mark.parametrize("theta", [-2.0, -pi / 4, 0.0, 0.3, 1.5708, 2.5])
def test_a_gates_name_stands_for_cirqs_unitary(theta):
    gate = gate_name(f"fSim({theta}, -1)")
    assert np.allclose(nominal_angles(gate).unitary(), cirq.unitary(cirq.FSimGate(theta, -1)))


def test_history_is_a_table_of_the_pairs_and_the_time_asked_for(tmp_path):
    for hours, theta in ((50, 0.01), (3, 0.02)):
        angles = dict.fromkeys(("q0-q1", "q1-q2"), Angles(theta, 0, 0, 0, pi))
        publish_angles(tmp_path, angles, hours_ago=hours)
    assert len(qspe.history(tmp_path)) == 4
    yesterday = datetime.now(UTC) - timedelta(days=1)
    for since in ("1d", timedelta(hours=4), yesterday, yesterday.date(), f"{yesterday:%F %R}"):
        table = qspe.history(tmp_path, [cirq.LineQubit.range(2)], since)
        assert table[["pair", "theta"]].values.tolist() == [["q0-q1", 0.02]]
    assert qspe.history(tmp_path, since="1h").empty
    with pytest.raises(UsageError, match="since is 'last week'; give a date"):
        qspe.history(tmp_path, since="last week")
