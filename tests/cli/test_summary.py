"""What a run says that it has learned, and the files that `qspe init` writes."""

import re
from functools import partial

import pytest

import qspe
from qspe.cli.measuring import init
from qspe.cli.runs import report_run
from qspe.cli.starts import Kind
from qspe.config_file import read_config
from qspe.experiments import GATES

CHIP = {"device": {"virtual": "grid"}, "protocol": {"design": "uniform", "shots_per_pair": 80_000}}


def said(capsys, store, **faults):
    config = CHIP | {"simulation": {"grid": [1, 3], **faults}}
    result = report_run(partial(qspe.sweep, config, seed=1), store, as_json=False)
    return result, capsys.readouterr().out


def test_a_good_sweep_gives_its_figures_their_worth_and_the_next_command(tmp_path, capsys):
    result, text = said(capsys, store := tmp_path / "my store")
    gates = result.gates
    for row in result.rows("gates"):
        (line,) = (line for line in text.splitlines() if row["pair"] in line)
        value, digits = re.findall(r"(-?[\d.]+)\((\d+)\)", line)[-1]
        unit = 10 ** -len(value.partition(".")[2])
        assert (float(value), int(digits) * unit) == pytest.approx(
            (row["phi"], row["phi_std"]), abs=unit
        )
    left = (gates["gate_error"] - gates["compensable_error"]).mean()
    assert re.search(f"{gates['gate_error'].mean():.2%} a gate.* lowers it to {left:.2%}", text)
    assert f"{result.seconds:.1f} s" in text
    assert f"`qspe prove --store '{store}'`" in text


@pytest.mark.filterwarnings("ignore")
def test_a_bad_pair_shows_what_it_is_bad_for(tmp_path, capsys):
    result, text = said(
        capsys, tmp_path, angle_errors={"q0_0-q0_1": {"phi": 0.4}}, dead_qubits=["q0_2"]
    )
    assert re.search(f"q0_0-q0_1 +flagged +φ {result.gates['phi'][0]:.5f} ±", text)
    assert "`qspe rerun" in text


@pytest.mark.parametrize(
    ("value", "std", "text"),
    [(0.12345, 0.00123, " 0.1235(12)"), (-0.5, 0.3, "-0.50(30)"), (0.1, 1e-7, " 0.1000(1)")],
)
def test_an_error_is_in_the_last_digits(value, std, text):
    row = {"gate": "cz", "zeta": value, "zeta_std": std}
    assert GATES.display.concise(dict.fromkeys(GATES.display.headings) | row, "zeta") == text


@pytest.mark.parametrize("kind", Kind)
def test_each_start_is_short_and_valid_with_its_comments_taken_in_too(kind, tmp_path):
    init(path := tmp_path / "lab.toml", kind)
    text = path.read_text()
    assert len(text.splitlines()) < 18
    assert (read_config(path).device.processor is not None) == (kind == "virtual")
    path.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", text))
    assert read_config(path).protocol.device_seconds == 30
    init(full := tmp_path / "all.toml", full=True)
    assert "[simulation]" in full.read_text()
