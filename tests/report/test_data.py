"""The numbers and the layout behind the page."""

import json
import shutil
from itertools import combinations
from math import dist, pi

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from qspe.cli.report import report_command
from qspe.errors import UsageError
from qspe.experiments import TABLES
from qspe.experiments.trains import plots as evidence
from qspe.experiments.trains import swap_signal
from qspe.report import findings, provenance
from qspe.report.chip import place_qubits
from qspe.report.data import plain
from qspe.report.source import FinishedRun
from qspe.schemas.fits import StoredFit
from qspe.store import files
from qspe.store.edits import invalidate
from qspe.store.layout import Store
from qspe.store.runs import record_failure
from qspe.store.tables import schema_of
from qspe_core import Angles, Count, UniformDesign
from qspe_core.fit.gate.search import final_fit
from qspe_core.gates import ANGLES
from qspe_core.model.fitted import FittedModel
from qspe_core.model.forward import Model
from qspe_core.model.gate import from_angles
from qspe_core.pairs import Pair
from qspe_core.preparation import superposition
from qspe_core.theory import omega_grid
from qspe_core.trains import Train
from tests.stores import publish_angles

GATE = Angles(0.008, 0.3, 1.0, 0.1, pi)


def sample(requests, jitter=0.0):
    """Counts of the gate, with ζ varying from shot to shot."""
    random, settings = np.random.default_rng(1), [setting for setting, _ in requests]
    truth, model = from_angles(GATE, np.eye(4) * 0.98 + 0.005), Model(settings)
    shifts = jitter * np.array([-(3**0.5), 0, 3**0.5])
    each = [model(truth, np.tile([shift, 0, 0], (len(settings), 1)))[0] for shift in shifts]
    chances = np.average(each, axis=0, weights=[1, 4, 1])
    return [
        Count(setting, tuple(random.multinomial(shots, row).tolist()))
        for (setting, shots), row in zip(requests, chances, strict=True)
    ]


@pytest.mark.parametrize("jitter", [0, 0.03])
def test_the_plots_agree_with_the_counts(jitter):
    found = evidence.evidence(sample(UniformDesign(shots=4_000_000)([]), jitter), "cz")
    assert 0.8 < found["residuals"].std() < 1.15
    curves = found["curves"]
    for series in curves["series"]:
        span = curves["centre"] + curves["reach"] * np.linspace(-1, 1, len(series["fitted"]))
        omegas, values, stds = series["points"].T
        assert len(omegas) == 19
        assert max(abs(values - np.interp(omegas, span, series["fitted"])) / stds) < 4


def test_deep_circuits_at_the_signals_zero_are_not_passed_off_as_the_search():
    """As the adaptive design does: a state for each ω, and then d·θ = π/2 at the peak."""

    def train(depth, omega, phase, tilt=0.0):
        return superposition("cz", GATE, phase, tilt)._replace(depth=depth, omega=omega)

    scan = [train(30, GATE.zeta + step / 20, step) for step in range(-15, 16)]
    deep = [train(196, GATE.zeta, phase, tilt) for phase in range(6) for tilt in (0, 1)]
    counts = sample([(each, 5_000) for each in scan] + [(each, 50_000) for each in deep])
    fit = FittedModel(from_angles(GATE, np.eye(4) * 0.98 + 0.005))
    assert swap_signal.curves(counts, fit) is None
    assert swap_signal.spectrum(counts, fit) is None

    search = swap_signal.search(counts, "cz", fit)
    omegas, signals, stds = search["points"].T
    read = [(c.outcomes[1] - c.outcomes[2]) / (2 * c.shots) for c in counts[: len(scan)]]
    assert signals == pytest.approx(read, abs=6e-4)
    span, low, high = search["band"].T
    assert span[high.argmax()] == pytest.approx(GATE.zeta, abs=0.02)
    assert (signals < np.interp(omegas, span, high) + 4 * stds).all()
    assert (signals > np.interp(omegas, span, low) - 4 * stds).all()

    effect = swap_signal.swap_effect(counts, "cz", fit)
    fitted, measured, stds = np.vstack([each["points"] for each in effect]).T
    assert len(measured) == len(counts)
    assert max(abs(measured - fitted) / stds) < 4 and max(abs(measured) / stds) > 15
    wrong = FittedModel(from_angles(GATE._replace(theta=0.004), np.eye(4) * 0.98 + 0.005))
    fitted, measured, stds = swap_signal.swap_effect(counts, "cz", wrong)[0]["points"].T
    assert max(abs(measured - fitted) / stds) > 6


def test_a_stored_fit_draws_what_a_new_one_does(monkeypatch):
    counts = sample(UniformDesign(shots=4_000_000)([]), jitter=0.03)
    data = files.encode_rows("fits", [StoredFit.of(final_fit(counts)).row()])
    (stored,) = pq.read_table(pa.BufferReader(data)).to_pylist()
    fresh = plain(evidence.evidence(counts, "cz"))
    monkeypatch.setattr(evidence, "final_fit", None)
    assert stored["jitter_weights"]
    assert plain(evidence.evidence(counts, "cz", stored)) == fresh


def test_a_labs_own_grid_gives_a_measured_spectrum_of_height_theta():
    requests = [
        (Train("qspe", prep, None, depth=10, omega=round(-omega, 5)), 200_000)
        for omega in omega_grid(10)
        for prep in ("minus", "plus_i")
    ]
    spectrum = evidence.evidence(sample(requests), "cz")["spectrum"]
    assert spectrum["measured"][10:].mean() == pytest.approx(0.85 * GATE.theta, rel=0.15)
    assert spectrum["measured"][:9].max() < 4 * spectrum["std"]
    assert spectrum["fitted"] == pytest.approx(spectrum["measured"], abs=4 * spectrum["std"])


def row(*angles):
    return (
        dict(zip(ANGLES, angles, strict=True)) | {f"{a}_std": 1e-3 for a in ANGLES} | {"gate": "cz"}
    )


def test_another_name_of_the_same_gate_is_no_change():
    old, new = row(0.01, 0.2, 3.14, 1.57, pi), row(0.01, 0.2 - pi, 0.0, -1.57, pi)
    differences = TABLES["gates"].display.differences
    assert max(map(abs, differences(old, new).values())) < 0.002
    without_gamma = differences(old, new | {"gamma": None, "phi": None})
    assert without_gamma == pytest.approx({"theta": 0, "zeta": 0, "chi": 0}, abs=0.002)
    assert "chi" not in TABLES["gates"].display.known(new | {"chi_std": 1.81})


def test_only_failures_that_a_qubit_can_cause_are_its_own():
    codes = {"a-b": "readout", "b-c": "fit", "c-d": "device_error", "d-e": "device_error"}
    rows = {
        ("gates", name): {"qubit_a": name[0], "qubit_b": name[2], "reason_codes": [code]}
        | {"status": "stale", "acknowledged": False, "reasons": []}
        for name, code in codes.items()
    }
    grouped = [(concern.qubit, len(concern.rows)) for concern in findings.concerns(rows)]
    assert grouped == [("b", 2), (None, 1), (None, 1)]


@pytest.mark.parametrize("says_who", [True, False])
def test_a_healthy_qubit_between_dead_ones_is_not_blamed(says_who):
    dead = {"b", "d", "e"}
    rows = {
        ("gates", f"{a}-{b}"): {"qubit_a": a, "qubit_b": b, "reason_codes": ["readout"]}
        | {"status": "failed" if dead & {a, b} else "ok", "acknowledged": False}
        | {"reasons": [f"Qubit {q} is misread" for q in dead & {a, b} if says_who]}
        for a, b in ("cb", "cd", "ab", "de", "df", "eg", "ah", "fi", "gj")
    }
    found = {c.qubit: (len(c.rows), c.total) for c in findings.concerns(rows)}
    assert found == {"b": (2, 2), "d": (3, 3), "e": (2, 2)}


def test_every_value_in_the_history_keeps_its_error():
    kept = set(schema_of("history").names)
    errors = {each.name for experiment in TABLES.values() for each in experiment.columns}
    assert {f"{name}_std" for name in kept} & errors <= kept


def test_the_default_is_the_current_state_and_any_published_id_has_a_report(tmp_path):
    folder, _ = publish_angles(tmp_path, {"q0-q1": GATE, "q1-q2": GATE})
    invalidate(store := Store(tmp_path), [Pair("q0", "q1")])
    for name in (None, store.current().name):
        shown = FinishedRun.find(store, name)
        assert [row["status"] for row in shown.after.values()] == ["failed", "ok"]
        assert shown.source_of(("gates", "q1-q2")).id == folder.name
        assert "after the invalidate" in findings.caveats(shown)[0]
        assert "newer results" not in " ".join(findings.caveats(shown))
    assert "not the current" in findings.caveats(FinishedRun.find(store, folder.name))[0]
    record_failure(store, "sweep", None, "no AWG")
    assert "published nothing: failed" in findings.caveats(FinishedRun.find(store, None))[1]
    with pytest.raises(UsageError, match="did not finish"):
        FinishedRun.find(store, store.ids(store.failures)[0])


@pytest.mark.parametrize(
    "names",
    [
        [f"q{n}-q{n + 1}" for n in range(30)],
        ["a-b", "b-c", "c-a", "c-d", "x-y", "q0-q1", "q0_0-q0_1", "q90_0-q90_1"],
        [f"hub-leaf{n}" for n in range(6)],
    ],
)
def test_qubits_lie_apart_and_couplers_are_short(names):
    pairs = list(map(Pair.parse, names))
    places = place_qubits(pairs)
    assert min(dist(a, b) for a, b in combinations(places.values(), 2)) > 0.99
    assert max(dist(places[pair.a], places[pair.b]) for pair in pairs) < 2


def test_secrets_are_not_mailed(tmp_path):
    config = {
        "device": {"options": {"token": "s3cret"}, "gate": "cz"},
        "schedule": {"webhook": "https://example.invalid/s3cret"},
    }
    text = provenance.configuration(FinishedRun(tmp_path, {"config": config}, None))
    assert 'device.gate = "cz"' in text and "s3cret" not in text


def test_a_pairs_data_leaves_willow_under_5_mb():
    counts = sample(UniformDesign()([])) * 3  # About as many circuits as the adaptive design runs.
    text = json.dumps(plain(evidence.evidence(counts, "cz")), separators=(",", ":"))
    assert 182 * len(text) < 3.5e6


def test_the_file_is_named_by_the_run_and_stays_out_of_the_store(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(evidence, "since_restart", lambda counts: [])
    monkeypatch.chdir(tmp_path)
    store = tmp_path / "store"
    folder, _ = publish_angles(store, {"q0-q1": GATE}, device="../device")
    report_command(store, None, None)
    assert capsys.readouterr().out == f"Wrote qspe-report-{folder.name}.html\n"
    with pytest.raises(UsageError, match="inside the store"):
        report_command(store, None, store / "report.html")
    with pytest.raises(UsageError, match="not the folder of a finished run"):
        report_command(store, str(store / "current"), None)

    manifest = shutil.copytree(folder, tmp_path / "mailed") / "manifest.json"
    manifest.write_text(manifest.read_text().replace(folder.name, "/../x"))
    report_command(None, "mailed", None)
    assert "outside its store" in (tmp_path / "qspe-report-____x.html").read_text("utf-8")
