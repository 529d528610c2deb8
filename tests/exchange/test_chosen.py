"""Counts from circuits that a lab chose."""

import re
from math import pi

import cirq
import numpy as np
import pandas as pd
import pytest

from qspe.errors import UsageError
from qspe.exchange.pulse_lists import rotation
from qspe_core.circuits import Pulses
from qspe_core.trains import CUSTOM, Cycle, Train
from tests.exchange import test_import as named
from tests.exchange.tables import (
    COLUMNS,
    GATE,
    PULSE_COLUMNS,
    chances,
    phase_estimation,
    read_counts,
)

ROWS = [*phase_estimation("q0-q1"), *phase_estimation("q2-q3")]
SOME = [5, 6, 7, 8]
WITH_OMEGA = [*PULSE_COLUMNS, "omega", "n00", "n01", "n10", "n11"]


def text(rows=ROWS, header=COLUMNS, **dialect):
    return named.text(rows, header, **dialect)


def edited(**cells):
    rows = [list(row) for row in ROWS]
    for column, value in cells.items():
        rows[7][COLUMNS.index(column)] = value
    return text(rows)


def settings(tmp_path, content, *gate, **device):
    return [found[0] for found in read_counts(tmp_path, content, *gate, **device)["q0-q1"]]


def chances_of(setting):
    def turn(pulses):
        gates = (
            cirq.PhasedXPowGate(exponent=angle / pi, phase_exponent=axis / pi)
            for angle, axis in (pulses[:2], pulses[2:])
        )
        return np.kron(*map(cirq.unitary, gates))

    cycle = np.diag(np.exp(1j * setting.omega * np.array([1, 1, -1, -1]))) @ cirq.unitary(GATE)
    train = np.linalg.matrix_power(cycle, setting.depth)
    return abs(turn(setting.final or Pulses()) @ train @ turn(setting.first))[:, 0] ** 2


def test_a_row_becomes_one_setting(tmp_path):
    row = "q0-q1,4,x90 x90,y90,,-y90,31,12,0,702,188,9,3,1,0"
    first, final = Pulses(pi, 0, pi / 2, pi / 2), Pulses(0, 0, pi / 2, -pi / 2)
    cycle = Cycle("idle", shared=False)
    setting = Train("ramsey", CUSTOM, first, depth=4, final=final, cycle=cycle, lead=2)
    assert read_counts(tmp_path, f"{','.join(COLUMNS)}\n{row}\n") == {
        "q0-q1": [(setting, (31, 12, 702, 188), (0, 9, 3, 1, 0))]
    }


@pytest.mark.parametrize("pair", ["q0-q1", "q1-q0"])
def test_any_pulses_give_the_chances_that_cirq_does(tmp_path, pair):
    """In either order of the qubits, with the rows in the file's order."""
    random = np.random.default_rng(0)

    def cell():
        parts = ["", "-"], list("xyz"), ["90", "180", "45", "22.5", "270"]
        pulses = ("".join(map(random.choice, parts)) for _ in range(random.integers(5)))
        return " ".join(pulses)

    circuits = [[n % 5, cell(), cell(), cell(), cell(), random.uniform(-3, 3)] for n in range(60)]
    rows = [[pair, *circuit, *SOME] for circuit in circuits]
    found = settings(tmp_path, text(rows, WITH_OMEGA))
    for setting, circuit in zip(found, circuits, strict=True):
        expected = chances(*circuit, backwards=pair == "q1-q0")
        assert chances_of(setting) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    "cell",
    [
        "X22.5 -Y90",
        "x22,5, y-90",
        "x22.5;−y90",
        "x22.5-y90",
        "+x22.50  I  -y90.0 id",
        "Rx(22.5) Ry(-90)",
        "['x22.5', '-y90']",
        "=-x-22.5° y270",
        "'+x 22.5 -y_90",
    ],
)
def test_pulses_may_be_spelt_in_many_ways(cell):
    assert rotation("before_a", cell) == rotation("before_a", "x22.5 -y90")
    assert rotation("before_a", cell) != rotation("before_a", "x22.5 y90")


def reversed_row(row):
    pair, depth, before_a, before_b, after_a, after_b, *counts = row
    pulses = before_b, before_a, after_b, after_a
    return ["-".join(pair.split("-")[::-1]), depth, *pulses, *np.reshape(counts, (3, 3)).T.ravel()]


SAVED = {
    "semicolons": text(delimiter=";"),
    "capitals and spaced headings": text().upper().replace("_", " "),
    "commas in quoted cells": text().replace("x90 x90", '"x90, x90"'),
    "id for nothing": text([[cell if cell != "" else "id" for cell in row] for row in ROWS]),
    "formulas": text().replace("-y90", "=-Y90"),
    "a lab's own labels": text([[*r, "0+", 7] for r in ROWS], [*COLUMNS, "prep", "cycle"]),
    "a column of omega = 0": text([[*row, 0.0] for row in ROWS], [*COLUMNS, "omega"]),
    "repeated": text([[*r[:6], *((n + k) // 2 for n in r[6:])] for k in (0, 1) for r in ROWS]),
    "reversed": text(map(reversed_row, ROWS)),
    "zeros left empty": text([[cell or "" for cell in row] for row in ROWS]),
    "no last line end": text().rstrip(),
    "Parquet": pd.DataFrame(ROWS, columns=COLUMNS).replace("", None).to_parquet(),
}
REFUSED = {
    "row 9: after_b is 'y90 h', and 'h' is not a pulse": edited(after_b="y90 h"),
    "row 9: after_b is 'X', and 'x' is not a pulse": edited(after_b="X"),
    "row 9: before_a is 'x90*y90'": edited(before_a="x90*y90"),
    "row 9: before_a is 'x1.5708', which looks like radians": edited(before_a="x1.5708"),
    "row 9: after_b is '0'; if a spreadsheet took": edited(after_b="0"),
    "row 9: after_a is '#NAME?'; if a spreadsheet took": edited(after_a="#NAME?"),
    "row 2: after_b is '#NAME?'": text(
        [[row[5].replace("-y90", "#NAME?"), *row] for row in ROWS],
        ["after_b", *COLUMNS[:5], "other", *COLUMNS[6:]],
    ),
    "row 9: before_b has more than the limit of 100": edited(before_b="x90 " * 101),
    "row 9: n21 is negative": edited(n21=-1),
    "row 9: n01 is empty": edited(n01=""),
    "row 4: it has 16 cells": text().replace("x90 x90", "x90,x90"),
    "row 2: it has 13 of 15 cells": text(delimiter=" "),
    "row 37: it has 13 of 15 cells; is the file cut off?": text().rsplit(",", 2)[0],
    "only the first 15 of 18 rows": text(ROWS[:-3]),
    "lacks the columns after_b": text().replace("after_b", "afterb"),
    "lacks the columns omega": text([[*row, 0.1] for row in ROWS], [*COLUMNS, "omega (rad)"]),
    "row 2: it has pulses, and prep is plus": text(
        [[*r, "plus"] for r in ROWS], [*COLUMNS, "prep"]
    ),
    "row 2: q0-q1 has no shots of a circuit with gates": text([[r[0], 0, *r[2:]] for r in ROWS]),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, how):
    assert SAVED[how] != text()
    assert read_counts(tmp_path, SAVED[how]) == read_counts(tmp_path, text())


@pytest.mark.parametrize("message", REFUSED)
def test_a_doubtful_file_is_refused_with_the_cause(tmp_path, message):
    with pytest.raises(UsageError, match=re.escape(message)):
        read_counts(tmp_path, REFUSED[message])


def test_two_levels_and_thousands_without_omega(tmp_path):
    rows = [["q0-q1", 1, "", "y90", "", "x90", "4.921", 12, "5.000", 67]]
    ((_, *counts),) = read_counts(tmp_path, text(rows, PULSE_COLUMNS + WITH_OMEGA[7:]))["q0-q1"]
    assert counts == [(4921, 12, 5000, 67), ()]


def test_outcomes_that_never_came_may_be_empty_among_uneven_shots(tmp_path):
    rows = [[*row[:4], row[4] if n % 2 else "", *row[5:]] for n, row in enumerate(named.ROWS[4:42])]
    (found,) = read_counts(tmp_path, named.text(rows)).values()
    assert sum(outcomes[0] == 0 for _, outcomes, _ in found) == 19


@pytest.mark.parametrize("states", [4, 3])
def test_basis_states_measure_the_readout_only_if_all_four_are_there(tmp_path, states):
    cells = [("", ""), ("z90", "y180"), ("x90 x90", "x90 -x90"), ("-x180", "y90 y90")][:states]
    rows = [["q0-q1", 0, *before, "", "", *ROWS[0][6:]] for before in cells]
    found = [(s.kind, s.prep) for s in settings(tmp_path, text(rows + ROWS[:18]))]
    readout = [("readout", f"basis_{n:02b}") for n in range(4)]
    assert found[:states] == (readout if states == 4 else [("ramsey", CUSTOM)] * 3)


SCAN = [["q0-q1", 5, "y90", "y90", "", "", omega, *SOME] for omega in (0, 0.4)]
RAMSEY = ["q0-q1", 5, "y90", "", "x90", "", "", *SOME]


@pytest.mark.parametrize(
    ("gate", "device", "filler", "shared"),
    [
        ("cz", {}, "unproven_z", False),
        ("cz", {"physical_z": False}, "unproven_z", False),
        ("cz", {"physical_z": True, "frames": "shared"}, "z", True),
        ("sycamore", {}, "z", True),
    ],
)
def test_a_z_is_real_and_frames_are_shared_only_if_known(tmp_path, gate, device, filler, shared):
    found = settings(tmp_path, text([*SCAN, RAMSEY], WITH_OMEGA), gate, **device)
    scan, idle = Cycle(filler, shared=shared), Cycle("idle", shared=shared)
    assert [(s.kind, s.cycle) for s in found] == [("qspe", scan), ("qspe", scan), ("ramsey", idle)]


def test_the_papers_circuits_assume_shared_frames_only_while_alone(tmp_path):
    papers = [["q0-q1", *row[1:], "", "", "", ""] for row in named.ROWS[:42]]
    ramsey = ["q0-q1", 5, "", "", *SOME, "y90", "", "x90", ""]

    def cycles(rows, **device):
        found = settings(tmp_path, text(rows, named.HEADER + PULSE_COLUMNS[2:]), **device)
        assert sum(setting.kind == "readout" for setting in found) == 4
        return {setting.cycle for setting in found if setting.depth}

    assert cycles(papers) == {Cycle("unproven_z")}
    assert cycles(papers, physical_z=True) == {Cycle("z")}
    assert cycles([*papers, ramsey]) == {Cycle(f, shared=False) for f in ("unproven_z", "idle")}
