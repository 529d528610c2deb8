import csv
import io
import json
import random
import re
from math import pi

import cirq
import numpy as np
import pandas as pd
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm

import qspe
from qspe.cli.plan import plan_command
from qspe.errors import UsageError
from qspe.exchange.counts_file import read_counts_sheet, to_counts
from qspe.exchange.preps import MIRRORED
from qspe.schemas.device import DeviceSection
from qspe.store.layout import Store
from qspe_core import Angles, estimate
from qspe_core.pairs import Pair
from tests.labs.lab import Lab
from tests.labs.measuring import foreign_rows
from tests.labs.pairs import errors, random_gate, realistic_pair, rms

HEADER = ["pair", "depth", "omega", "prep", "n00", "n01", "n10", "n11"]
TRUTH = Angles(0.03, 0.2, -1.0, 0.1, pi)
RANDOM = np.random.default_rng(0)
PAIRS = {name: realistic_pair(RANDOM, TRUTH) for name in ("q3_6-q3_7", "q9_6-q10_6")}
ROWS = [[name, *row] for name, pair in PAIRS.items() for row in foreign_rows(pair, RANDOM)]


def text(rows=ROWS, header=HEADER, **dialect):
    file = io.StringIO()
    csv.writer(file, **dialect).writerows([header, *rows])
    return file.getvalue()


def read(tmp_path, content, gate="cz"):
    path = tmp_path / "counts.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    counts = to_counts(read_counts_sheet(path), DeviceSection(gate=gate, imported=True))
    return {pair: [(c.setting, c.outcomes) for c in found] for pair, found in counts.items()}


def edited(**cells):
    rows = [list(row) for row in ROWS]
    for column, value in cells.items():
        rows[7][HEADER.index(column)] = value
    return text(rows)


def mirrored(row):
    pair, depth, omega, prep, n00, n01, n10, n11 = row
    return [
        "-".join(pair.split("-")[::-1]),
        depth,
        -omega,
        MIRRORED.get(prep, prep),
        n00,
        n10,
        n01,
        n11,
    ]


GERMAN = [
    [*r[:2], str(r[2]).replace(".", ","), r[3], *(f"{n:,}".replace(",", ".") for n in r[4:])]
    for r in ROWS
]
SAVED = {
    "semicolons, decimal commas and thousands": text(GERMAN, delimiter=";"),
    "quoted thousands": text([[*row[:4], *(f"{n:,}" for n in row[4:])] for row in ROWS]),
    "tabs in UTF-16": text(delimiter="\t").encode("utf-16"),
    "a byte-order mark": text().encode("utf-8-sig"),
    "spaces": text(delimiter=" "),
    "titles and empty rows": "sep=,\nRun 7, fridge 2\n\n" + text().replace("\r\n", "\n,,,\n"),
    "a fence as a title": "```csv\n" + text(),
    "fences in notes": text([["```\nx\n```", *row] for row in ROWS], ["note", *HEADER]),
    "capitals": text().upper(),
    "extra columns": text([[i, *row, "ok"] for i, row in enumerate(ROWS)], ["", *HEADER, "note"]),
    "shuffled": text(random.Random(0).sample(ROWS, len(ROWS))),
    "repeated": text([[*r[:4], *((n + k) // 2 for n in r[4:])] for k in (0, 1) for r in ROWS]),
    "two files joined": text(ROWS[:42]) + text(ROWS[42:]),
    "reversed": text(map(mirrored, ROWS)),
    "unquoted parentheses": text().replace("q3_6-q3_7", "(3,6)-(3,7)"),
    "floats": text([[*row[:4], *map(float, row[4:])] for row in ROWS]),
    "no last line end": text().rstrip(),
    "Parquet": pd.DataFrame(ROWS, columns=[name.title() for name in HEADER]).to_parquet(),
}
REFUSED = {
    "row 9: n01 is negative": edited(n01=-3),
    "row 9: n01 is 0.49, not a whole number": edited(n01=0.49),
    "row 9: n10 is empty": edited(n10=""),
    "row 9: n10 is 1.23E+05, which a spreadsheet": edited(n10="1.23E+05"),
    "row 9: omega is 18.9, which looks like degrees": edited(omega=18.9),
    "row 9: omega is 'nan', not a number": edited(omega="nan"),
    "row 9: depth is 5000, above the limit": edited(depth=5000),
    "row 9: prep is 'plsu'; did you mean plus?": edited(prep="plsu"),
    "row 9: 'q3_6' is not a pair": edited(pair="q3_6"),
    "look like multiples of π": text([[*row[:2], row[2] / pi, *row[3:]] for row in ROWS]),
    "row 2: q3_6-q3_7 has too few settings": text([*ROWS[:8], *ROWS[42:]]),
    "none for basis_00": text(ROWS[1:]),
    "row 85: it has 6 of 8 cells": text().rsplit(",", 2)[0],
    "row 85: it has fewer shots": text()[:-3],
    "row 24: the file ends in the middle of the grid": text(ROWS[:23]),
    "only the first 40 of 42 rows": text([*ROWS[41::-1], *ROWS[:43:-1]]),
    "row 35: the file ends in the middle of the grid": text(
        [*ROWS[:4], *ROWS[4:42:2], *ROWS[5:27:2]]
    ),
    "look like multiples of 2π": text([[*row[:2], row[2] / 2 / pi, *row[3:]] for row in ROWS]),
    "its gate is sycamore": text([[*row, "Sycamore"] for row in ROWS], [*HEADER, "gate"]),
    "row 2: it has 9 cells": text([[*r[:2], "0,5", *r[3:]] for r in ROWS]).replace('"', ""),
    "lacks the columns n11": text(header=[*HEADER[:-1], "n12"]),
    "two columns named n00": text(header=[*HEADER, "N00"]),
    "has no zone": text([[*row, "2026-01-01 02:00"] for row in ROWS], [*HEADER, "time"]),
    "no rows of counts": text([]),
    "damaged or cut off": SAVED["Parquet"][:-50],
    "Markdown fence is on line 1 and line 87": f"```csv\n{text()}```\n",
    "Markdown fence is on line 2 and line 88": f"Here:\n ~~~\n{text(delimiter=' ')} ~~~\nDone.",
    "Markdown fence is on line 86;": f'{text()}"```",,,,,,,\n',
    "Markdown fence is on line 1;": f"```{text().rstrip()}```",
    "save the table as CSV": b"PK\x03\x04",
    "more than the limit of 1,000,000 rows": text() + "\n" * 1_000_000,
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, how):
    assert read(tmp_path, SAVED[how]) == read(tmp_path, text())


@pytest.mark.parametrize("message", REFUSED)
def test_a_doubtful_file_is_refused_with_the_cause(tmp_path, message):
    with pytest.raises(UsageError, match=re.escape(message)):
        read(tmp_path, REFUSED[message])


WHOLE = {
    "shallower rows last": [*ROWS[:42], *([r[0], 4, *r[2:]] for r in ROWS[4:6])],
    "readout for the first pair alone": [*ROWS[4:42], *ROWS[:4], *ROWS[46:]],
    "a row dropped from the middle": [*ROWS[:20], *ROWS[21:42]],
    "around the peak": [*([*r[:2], -r[2], *r[3:]] for r in ROWS[11:5:-1]), *ROWS[4:12]],
    "vouched for": [*ROWS[:23], ["# End"]],
}


@pytest.mark.parametrize("how", WHOLE)
def test_a_whole_file_is_not_taken_for_a_cut_one(tmp_path, how):
    rows = [row for row in WHOLE[how] if len(row) > 1]
    assert sum(map(len, read(tmp_path, text(WHOLE[how])).values())) == len(rows)


def test_rows_that_are_commented_out_are_counted(tmp_path):
    with pytest.warns(UserWarning, match="start with # are left out: 42, from row 2"):
        assert len(read(tmp_path, text().replace("q3_6-q3_7", "#1-#2"))) == 1


def test_an_import_names_missing_pairs_and_a_guessed_gate(tmp_path):
    pair = realistic_pair(np.random.default_rng(0), Angles(pi / 4))
    rows = [["q0-q1", *row] for row in foreign_rows(pair, np.random.default_rng(0))]
    (tmp_path / "c.csv").write_text(text(rows))
    (tmp_path / "c.toml").write_text('[device]\npairs = ["q0-q1", "q1-q2"]')
    with pytest.warns(UserWarning) as said:
        qspe.import_counts(tmp_path / "c.csv", tmp_path / "c.toml", store=tmp_path / "s")
    told = " ".join(str(warning.message) for warning in said)
    assert "no counts of 1 configured pairs, such as q1-q2" in told
    assert "give --gate" in told


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gate", "theta", "depth", "readout"),
    [
        ("cz", (0, 0), 10, True),
        ("cz", (0.005, 0.07), 10, True),
        ("cz", (0.005, 0.07), 10, False),
        ("cz", (0.002, 0.02), 60, True),
        ("sqrt_iswap", (0.01, 0.05), 10, True),
        ("sycamore", (0.01, 0.05), 10, True),
    ],
)
def test_qspe_circuits_alone_give_honest_errors(tmp_path, gate, theta, depth, readout):
    generator, pulls = np.random.default_rng(1), []
    for _ in range(5):
        pair = realistic_pair(generator, random_gate(generator, gate, theta, 0.6))
        rows = [["q0-q1", *row] for row in foreign_rows(pair, generator, depth)]
        (tmp_path / "c.csv").write_text(text(rows if readout else rows[4:]))
        sheet = read_counts_sheet(tmp_path / "c.csv")
        (counts,) = to_counts(
            sheet, DeviceSection(gate=gate, imported=True, physical_z=None if theta[1] else True)
        ).values()
        result = estimate(counts, gate)
        assert result.std.theta < (2e-3 if readout else 4e-3)
        assert result.reduced_chi2 < 1.7
        assert np.isnan([result.angles.gamma, result.angles.phi]).all()
        pulls.append((errors(result.angles, pair.angles) / result.std)[:3])
    assert rms(np.ravel(pulls)) < 1.6


@pytest.mark.parametrize("estimator", ["likelihood", "interval_counting"])
def test_an_import_publishes_three_angles_and_no_guesses(tmp_path, estimator):
    (tmp_path / "counts.csv").write_text(SAVED["reversed"])
    (tmp_path / "c.toml").write_text(
        f'[device]\nframes = "shared"\n[protocol]\nestimator = "{estimator}"'
    )
    store = Store(tmp_path / "store")
    for _ in range(2):
        qspe.import_counts(tmp_path / "counts.csv", tmp_path / "c.toml", store=store.root)
    snapshot = qspe.load(store.root)
    gates = snapshot.gates
    assert list(gates["status"]) == ["ok", "ok"]
    assert not gates["simulated"].any()
    for angle, truth in zip(("theta", "zeta", "chi"), TRUTH, strict=False):
        assert np.all(abs(gates[angle] - truth) < 4 * gates[f"{angle}_std"])
    assert {snapshot.rows("gates")[0][key] for key in ("gamma", "phi_std", "gate_error")} == {None}


@pytest.mark.slow
@pytest.mark.parametrize("gate", ["cz", "sqrt_iswap", "sycamore"])
def test_the_round_trip_from_a_plan(tmp_path, capsys, gate):
    (tmp_path / "lab.toml").write_text(f'[device]\npairs = ["q0-q1", "q2-q3"]\ngate = "{gate}"')
    plan_command(tmp_path / "lab.toml", None, tmp_path / "plan", as_json=True)
    promised, generator = json.loads(capsys.readouterr().out)["gates"], np.random.default_rng(2)
    truth = {
        Pair.parse(name).qubits: realistic_pair(
            generator, random_gate(generator, gate, (0.01, 0.01))
        )
        for name in promised["layers"][0]
    }
    sheet, lab = pd.read_csv(tmp_path / "plan/counts.csv"), Lab(truth)
    for name, rows in sheet.groupby("circuit"):
        moments, first = cirq.read_json(tmp_path / f"plan/circuits/{name}.json"), {}
        # The lab works a repeated moment out once, if it is the same object.
        circuit = cirq.Circuit(first.setdefault(moment, moment) for moment in moments)
        result = lab.run(circuit, repetitions=rows["shots"].iloc[0])
        for index, key in rows["key"].items():
            outcomes = result.measurements[key] @ [2, 1]
            sheet.loc[index, HEADER[4:]] = np.bincount(outcomes, minlength=4).tolist()
    sheet.to_csv(tmp_path / "filled.csv")
    outcome = qspe.import_counts(tmp_path / "filled.csv", store=tmp_path / "s")
    assert outcome.shots == promised["shots"]
    for row, pair in zip(outcome.rows("gates"), truth.values(), strict=True):
        found, std = (np.array([row[a + end] for a in Angles._fields]) for end in ("", "_std"))
        assert np.all(abs(errors(found, pair.angles)) < 4 * std)
        assert std[[0, 3]] == pytest.approx(
            [promised["theta_std"], promised["gamma_std"]], rel=0.35
        )

    for name in sheet["circuit"].iloc[[40, -1]]:
        source = (tmp_path / f"plan/circuits/{name}.qasm").read_text()
        circuits = (
            circuit_from_qasm(source.replace("barrier q;", "")),
            cirq.read_json(tmp_path / f"plan/circuits/{name}.json"),
        )
        assert ("real pulse" in source) == ("rz(" in source)
        assert cirq.allclose_up_to_global_phase(*(c.unitary() for c in circuits), atol=1e-8)
