"""A plan's files, and what comes back from them."""

import csv
from collections import Counter
from math import pi

import cirq
import cirq_google
import numpy as np
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm

from qspe.cli.plan import plan_command
from qspe.config_file import read_config
from qspe.errors import UsageError
from qspe.experiments.gates.experiment import Gates
from qspe.schemas.counts import OUTCOMES
from qspe_core.trains import Cycle
from tests.exchange.tables import read_counts
from tests.exchange.test_import import HEADER, ROWS, text

LAB = """
[protocol]
design = "uniform"
max_depth = 3
[device]
pairs = ["q0-q1"]
"""


def plan(folder, keys=""):
    """The configuration, and the rows of its plan with every shot in n01."""
    (folder / "lab.toml").write_text(LAB + keys)
    plan_command(folder / "lab.toml", None, folder / "plan", as_json=False)
    with (folder / "plan/counts.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    filled = [row | dict.fromkeys(OUTCOMES, 0) | {"n01": row["shots"]} for row in rows]
    return read_config(folder / "lab.toml", imported_if="pairs"), filled


def as_text(rows):
    return text([row.values() for row in rows], list(rows[0]))


@pytest.mark.parametrize(
    ("keys", "needs_z"),
    [
        ("", False),
        ("physical_z = true", True),
        ('frames = "shared"', False),
        ('gate = "sqrt_iswap"', False),
        ('gate = "sycamore"\nphysical_z = false', False),
    ],
)
def test_a_plan_comes_back_as_the_design_made_it(tmp_path, capsys, keys, needs_z):
    config, rows = plan(tmp_path, keys)
    assert ("need no physical Z" in capsys.readouterr().out) != needs_z
    whole = config.protocol.model_copy(update={"phase_model_share": 0})
    asked = Counter(Gates().design(config.model_copy(update={"protocol": whole}))([]))
    # The plan itself says whether its Z is real.
    counts = read_counts(tmp_path, as_text(rows), config.device.gate, frames=config.device.frames)
    assert Counter((setting, sum(seen)) for setting, seen, _ in counts["q0-q1"]) == asked

    for cycle, row in {row["cycle"]: row for row in rows}.items():
        path = tmp_path / "plan/circuits" / row["circuit"]
        source = path.with_suffix(".qasm").read_text()
        circuit = cirq.read_json(path.with_suffix(".json"))
        gates = [op for op in circuit[:-1].all_operations() if len(op.qubits) == 2]
        assert any(cirq_google.PhysicalZTag() in op.tags for op in gates) == ("tagged" in cycle)
        assert source.count("barrier q;") == len(circuit)
        assert ("real pulse" in source) == ("rz(" in source)
        assert not cycle or ("rz(" in source) == cycle.endswith("z")
        written = circuit_from_qasm(source.replace("barrier q;", ""))
        assert cirq.allclose_up_to_global_phase(written.unitary(), circuit.unitary(), atol=1e-8)


def test_a_planned_z_is_not_believed_against_the_configuration(tmp_path):
    _, rows = plan(tmp_path, "physical_z = true")
    counts = read_counts(tmp_path, as_text(rows), physical_z=False)["q0-q1"]
    assert {s.cycle.filler for s, *_ in counts if s.omega} == {"unproven_z"}


@pytest.fixture(scope="module")
def planned_rows(tmp_path_factory):
    return plan(tmp_path_factory.mktemp("plan"))[1]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"cycle": "taged_pulses"}, "did you mean tagged_pulses"),
        ({"cycle": "idle", "omega": 0.5}, "omega is not 0"),
        ({"recipe": "qspe plus first=1:2 phase=0"}, "keep it as `qspe plan` wrote it"),
        ({"recipe": "", "prep": "ramsey"}, "needs the columns cycle and recipe"),
        ({"cycle": ""}, "needs the columns cycle and recipe"),
        ({"pair": "q1-q0"}, "those of q0-q1"),
    ],
)
def test_an_edited_plan_is_refused(tmp_path, planned_rows, cells, message):
    rows = [*planned_rows[:-1], planned_rows[-1] | cells]
    with pytest.raises(UsageError, match=f"row {len(rows) + 1}: .*{message}"):
        read_counts(tmp_path, as_text(rows))


def test_a_plan_without_recipes_keeps_the_circuits_that_its_words_stood_for(tmp_path):
    ramsey = ["q3_6-q3_7", 1, 0.0, "ramsey_p1_y", 1, 2, 3, 4]
    rows = [[*row, "cz"] for row in (ramsey, *ROWS[:42])]
    (counts,) = read_counts(tmp_path, text(rows, [*HEADER, "planned_gate"])).values()
    by_prep = {setting.prep: setting for setting, *_ in counts}
    bell, ramsey = by_prep["plus_i"], by_prep["+1"]
    assert bell.cycle == ramsey.cycle == Cycle("unproven_z", shared=False)
    pulses = np.array([bell.first, bell.second, ramsey.first, ramsey.final]) / (pi / 2)
    assert pulses.tolist() == [[1, 1, 1, 1], [0, 0, 1, 1], [1, 1, 2, 1], [1, 0, 1, 0]]
    assert bell.phase == pytest.approx(-pi / 4)
