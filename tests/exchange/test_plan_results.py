"""A plan that runs in Qiskit, and the counts as Qiskit gives them."""

import json
from math import pi

import pytest
from qiskit import qasm2
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator

import qspe
from qspe.cli.plan import plan_command
from qspe.errors import UsageError
from qspe.exchange.plan_results import read_results
from qspe_core import Angles
from qspe_core.gates import wrap

#: Each pair's gate, and the truth by its qubits' indices.
GATES = {"q1-q4": "cz", "q5-q7": "cz", "q8-q9": "cz", "q0-q2": "iswap"}
TRUTH = {
    (1, 4): Angles(0.03, 0.2, 0.5, 0.1, pi + 0.05),
    (5, 7): Angles(0.01, -0.3, 2.0, -0.2, pi - 0.1),
    (8, 9): Angles(0.02, 0.1, 1.0, 0.3, pi),
    (0, 2): Angles(pi / 2 - 0.03, 0.0, pi - 0.2, 0.1, 0.04),
}


def with_errors(circuit, gates):
    real = circuit.copy_empty_like()
    for step in circuit:
        indices = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        if step.name in ("cz", "iswap"):
            gates[step.name] = step.operation
            real.append(UnitaryGate(TRUTH[indices].unitary()), step.qubits[::-1])
        else:
            real.append(step)
    return real


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    """Its folder, and Aer's counts."""
    folder = tmp_path_factory.mktemp("lab")
    (folder / "lab.toml").write_text(
        f"[device]\npairs = {list(GATES)}\ngates = {{ q0-q2 = 'iswap' }}\n"
        "[protocol]\nmax_depth = 3\nshots_per_pair = 40000"
    )
    plan_command(folder / "lab.toml", None, folder := folder / "plan", as_json=False)
    contents, counts, gates = json.loads((folder / "plan.json").read_text()), [], {}
    assert contents["qubits"]["q7"] == 7
    assert contents["circuits"][-1]["registers"]["pair1"] == {"pair": "q5-q7", "qubits": [5, 7]}
    for seed, each in enumerate(contents["circuits"]):
        circuit = with_errors(qasm2.load(folder / each["qasm"]), gates)
        job = AerSimulator().run(circuit, shots=each["shots"], seed_simulator=100_000 * seed)
        counts.append(job.result().get_counts())
    assert Operator(gates["iswap"]).equiv(
        [[1, 0, 0, 0], [0, 0, 1j, 0], [0, 1j, 0, 0], [0, 0, 0, 1]]
    )
    return folder, counts


def imported(plan, tmp_path, results, write=json.dumps):
    (tmp_path / "results.json").write_text(write(results))
    limits = {"limits": {"max_failed_fraction": 1}}
    path, store = tmp_path / "results.json", tmp_path / "store"
    return qspe.import_counts(path, limits, plan=plan[0], store=store).rows("gates")


def rekeyed(counts, change):
    return [{change(key): shots for key, shots in each.items()} for each in counts]


def test_qiskits_counts_give_each_pair_its_own_angles(plan, tmp_path):
    rows = imported(plan, tmp_path, plan[1], write=str)
    assert {row["pair"]: row["gate"] for row in rows} == GATES
    for row in rows:
        truth = TRUTH[int(row["qubit_a"][1:]), int(row["qubit_b"][1:])]
        assert row["status"] == "ok"
        for name in ("theta", "zeta" if row["gate"] == "cz" else "chi", "gamma", "phi"):
            assert abs(wrap(row[name] - getattr(truth, name))) < 4 * row[f"{name}_std"] < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "findings"),
    [
        (lambda key: " ".join(bits[::-1] for bits in key.split()), ["bits"] * 4),
        (lambda key: " ".join(key.split()[::-1]), ["", "registers", "", "registers"]),
    ],
)
def test_swapped_bits_and_registers_are_named(plan, tmp_path, change, findings):
    rows = imported(plan, tmp_path, rekeyed(plan[1], change))
    for row, finding in zip(rows, findings, strict=True):
        assert row["status"] == ("failed" if finding else "ok")
        assert not finding or row["reasons"][0].startswith(f"The {finding} are swapped")
        assert "misread" not in " ".join(row["reasons"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda counts: counts[:-1], r"has \d+ results, and the plan \d+ circuits"),
        (lambda counts: counts[::-1], "circuit L1-C001: .* is not the 2 bits"),
        (lambda counts: [{"00": 0.5}, *counts[1:]], "give whole numbers of shots"),
        (lambda counts: [[], *counts[1:]], "circuit L1-C001: it has no dictionary"),
        (lambda counts: counts[0], "is not a plan's results"),
        (lambda counts: {"L1-C001": counts[0]}, "lacks the circuit L1-C002"),
    ],
)
def test_results_that_are_not_the_plans_are_refused(plan, tmp_path, change, message):
    with pytest.raises(UsageError, match=message):
        imported(plan, tmp_path, change(plan[1]))


def test_other_spellings_give_the_same_counts(plan, tmp_path):
    folder, counts = plan
    names = [each["name"] for each in json.loads((folder / "plan.json").read_text())["circuits"]]
    joined = rekeyed(counts, lambda key: key.replace(" ", ""))
    in_hex = rekeyed(joined, lambda key: hex(int(key, 2)))
    sheets = []
    for results in (counts, joined, in_hex, dict(zip(names[::-1], counts[::-1], strict=True))):
        (tmp_path / "r.json").write_text(json.dumps(results), encoding="utf-16")
        sheets.append(read_results(tmp_path / "r.json", folder).rows)
    for spelt in (lambda key: int(key, 2), lambda key: f"{int(key, 2):b}"):
        (tmp_path / "r.json").write_text(str(rekeyed(joined, spelt)))
        sheets.append(read_results(tmp_path / "r.json", folder).rows)
    assert all(rows == sheets[0] for rows in sheets)
