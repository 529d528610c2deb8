"""Qibolab's emulator as the device, and its dummy platform for what that lacks."""

import json
import signal
from math import pi

import numpy as np
import pytest
from qibolab import Delay, VirtualZ, create_platform
from qibolab.instruments.emulator import EmulatorController

import qspe
from benchmarks.emulator import CONFIG, FIGURES, KNOBS, phases_left
from qspe.backends.qibolab.backend import QibolabBackend
from qspe.backends.qibolab.natives import timed
from qspe.backends.qibolab.sequences import Sequencer
from qspe.cli.check import check_command
from qspe.schemas.device import DeviceSection
from qspe.store.layout import Store
from qspe_core.batches import Batch
from qspe_core.circuits import GATE, IDLE, READ, Circuit, Pulses, Repeat, waits
from qspe_core.counts import Setting
from qspe_core.gates import wrap
from qspe_core.pairs import Pair
from tests.labs.emulator import Quick, parameters, physics_of, platform, truth

PAIR, DEVICE = Pair("q0", "q1"), DeviceSection(sampler="in memory")
IN_MEMORY = pytest.mark.filterwarnings("ignore:.*in memory only")


@pytest.fixture(autouse=True)
def handlers():
    """Each platform takes them over."""
    old = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    np.random.seed(0)
    yield
    for number, handler in old.items():
        signal.signal(number, handler)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """As a lab keeps a platform."""
    (own := tmp_path / "platforms" / "transmons").mkdir(parents=True)
    (own / "parameters.json").write_text(parameters(zs=(0.4, -1.0)).model_dump_json())
    (own / "platform.py").write_text(
        "from qibolab import Hardware\nfrom tests.labs.emulator import Quick, hardware\n"
        "def create():\n    return Hardware(**hardware(Quick))\n"
    )
    monkeypatch.setenv("QIBOLAB_PLATFORMS", str(own.parent))
    return own


BY_NAME = {"sampler": "qibolab:create_platform", "options": {"name": "transmons"}}


def assert_true(row, own, names=FIGURES):
    for name in names:
        miss = row[name] - truth(own)[name]
        miss = wrap(2 * miss) / 2 if name in ("zeta", "gamma") else miss
        assert abs(miss) < 4 * row[f"{name}_std"], name


@pytest.mark.slow
def test_the_stock_solver_agrees_with_the_quick_one_and_with_the_truth():
    own = platform(EmulatorController, zs=(0.3, -0.7))
    (backend := QibolabBackend(own, DEVICE)).connect(0)
    mixed = Pulses(pi / 2, 0.3, pi / 2, 1.1), Pulses(pi, 0.4), Pulses(pi / 2, 2.0, pi / 2, -0.5)
    first, flip, last = (each.moment for each in mixed)
    setting = Setting("", "", Circuit((first, Repeat(2, (GATE, flip)), waits(20), last, READ)))
    sequence, _ = Sequencer(backend._natives, "cz", 40, backend._hands)({PAIR: setting})
    stock = own.instruments["emulator"]._evolve((0, sequence), own.parameters.configs, {})[0]
    quick = physics_of(own.parameters.configs).state(sequence)
    assert quick.diagonal().real == pytest.approx(stock.diagonal().real, abs=2e-3)
    # A Ramsey train on qubit a gains ζ − γ in each cycle, in Cirq's sense.
    start, shots = Pulses(pi / 2, pi / 2).moment, 100_000
    circuits = (
        Circuit((start, Repeat(1, (GATE, IDLE, GATE)), Pulses(pi / 2, axis).moment, READ))
        for axis in (-pi / 2, 0.0)
    )
    batch = Batch([{PAIR: Setting("", "", each)} for each in circuits], shots, "cz")
    x, y = (2 * (row[0] + row[1]) / shots - 1 for row in backend.run(batch).outcomes[PAIR])
    # The first and last pulses, and the swap, add to that. The other sign would be off by over 1.
    expected = 2 * (truth(own)["zeta"] - truth(own)["gamma"])
    assert abs(wrap(2 * expected)) > 1
    assert wrap(np.angle(x + 1j * y) - expected) == pytest.approx(0, abs=0.1)


@pytest.mark.long
def test_a_platform_by_name_is_swept_corrected_in_its_file_and_restored(folder, tmp_path):
    given, old = {"store": tmp_path / "store"}, (folder / "parameters.json").read_text()
    (row,) = qspe.sweep(CONFIG | {"device": BY_NAME}, **given).rows("gates")
    assert_true(row, create_platform("transmons"))
    assert (row["simulated"], row["gate_ns"], row["pulse_ns"]) == (True, 30, 40)
    assert set(qspe.apply(**given).additions["outcome"]) == {"kept"}
    assert phases_left(create_platform("transmons")) < 5e-3
    assert [each.read_text() for each in folder.glob("qspe-backups/*")] == [old]
    assert qspe.prove(**given, seed=1).proofs["verdict"][0] == "confirmed"
    qspe.apply(**given, undo=True)
    now, then = (json.loads(text) for text in ((folder / "parameters.json").read_text(), old))
    new, was = (each["native_gates"].pop("two_qubit")["0-1"]["CZ"] for each in (now, then))
    assert (now, new[0]) == (then, was[0])
    assert [z["phase"] for _, z in new[1:]] == pytest.approx([0.4, -1.0])


@IN_MEMORY
@pytest.mark.slow
@pytest.mark.long
def test_a_gate_that_leaks_three_percent_is_measured_and_retuned(tmp_path):
    given = {"sampler": (own := platform(amplitude=0.1846, duration=31)), "store": tmp_path}
    (row,) = qspe.sweep({"leakage": {}, "retune": {"knobs": KNOBS}}, **given).rows("gates")
    assert_true(row, own, FIGURES[:5])
    qspe.retune(**given)
    qspe.apply(**given)
    assert (truth(own)["error"] < 1e-3, phases_left(own) < 5e-3) == (True, True)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_pulses_whose_errors_add_up_at_one_omega_spoil_no_sweep(seed, tmp_path):
    np.random.seed(seed)
    protocol = {"max_depth": 10, "shots_per_pair": 70_000, "phase_model_share": 0}
    own = platform(amplitude=0.18518, duration=29)
    (row,) = qspe.sweep({"protocol": protocol}, sampler=own, store=tmp_path).rows("gates")
    assert_true(row, own, ("theta", "phi"))


def test_a_stack_whose_axes_are_not_mirrored_gets_the_same_signs(tmp_path):
    class Unmirrored(Quick):
        def play(self, configs, sequences, *rest):
            def negated(played):
                keys = {"relative_phase", "phase"}.intersection(vars(played))
                return played.model_copy(update={key: -getattr(played, key) for key in keys})

            own = [type(each)((c, negated(x)) for c, x in each) for each in sequences]
            return super().play(configs, own, *rest)

    (row,) = qspe.refresh(sampler=(own := platform(Unmirrored)), store=tmp_path).rows("gates")
    assert_true(row, own, ("zeta", "gamma", "phi"))


def test_check_and_plan_need_no_glue(folder, tmp_path, capsys):
    (path := tmp_path / "lab.toml").write_text(
        '[device]\nsampler = "qibolab:create_platform"\noptions = { name = "transmons" }\n'
    )
    check_command(path, None, Store(tmp_path / "store"), False, None)
    assert "The hook-up is right." in capsys.readouterr().out
    assert qspe.plan(path).tariff.cost.shot == pytest.approx(200.01e-6)


def test_changes_that_would_be_lost_or_overwrite_others_are_refused(folder, monkeypatch):
    own, path = create_platform("transmons"), folder / "parameters.json"
    path.write_text(path.read_text().replace("0.1852", "0.19"))
    with pytest.raises(qspe.QspeError, match="other two-qubit gates"):
        QibolabBackend(own, DEVICE).adder.add({"q0-q1": {"q0": 0.1}})
    monkeypatch.delenv("QIBOLAB_PLATFORMS")
    with pytest.raises(qspe.QspeError, match=r"would be lost.*platform_folder"):
        QibolabBackend(own, DeviceSection(**BY_NAME)).adder.check_writable()


def parking():
    """A line of five, in which the gate of q0 and q1 parks q2."""
    own = create_platform("dummy")
    gates = own.parameters.native_gates.two_qubit
    model = gates[2, 3]
    flux = model.CZ[0][1]
    gates.clear()
    for a in range(4):
        cz = [(f"{a}/flux", flux), (f"{a}/drive", Delay(duration=30))]
        cz += [(f"{a}/drive", VirtualZ(phase=0.1)), *[("2/flux", flux)] * (a == 0)]
        gates[a, a + 1] = model.model_copy(update={"CZ": type(model.CZ)(cz)})
    return own


def test_a_parked_qubit_runs_no_gate_meanwhile_and_a_round_is_few_executions():
    rows = qspe.plan(sampler=parking()).rows["gates"]
    assert not any({"q0-q1", "q2-q3"} <= set(layer) for layer in rows["layers"])
    assert sorted(pair for layer in rows["layers"] for pair in layer) == [
        f"q{k}-q{k + 1}" for k in range(4)
    ]
    assert rows["circuits"] > 15 * rows["calls"]


def test_edits_keep_the_parking_pulse_and_stretch_it_with_the_gate():
    editor = QibolabBackend(own := parking(), DEVICE).driver
    editor.set({"q0-q1": editor.get()["q0-q1"] | {"flux_duration": 33.4}})
    editor.add({"q0-q1": {"q0": 0.2, "q2": -0.3}})
    found = [(c, x.kind, x.duration or x.phase) for c, x in own.natives.two_qubit[0, 1].CZ]
    assert found == [
        ("0/flux", "pulse", 33),
        ("0/drive", "delay", 33),
        ("0/drive", "virtualz", pytest.approx(0.3)),
        ("2/flux", "pulse", 33),
        ("2/drive", "virtualz", -0.3),
    ]


def test_each_moment_begins_at_once_and_a_pair_is_read_together():
    backend = QibolabBackend(parking(), DEVICE)
    circuit = Circuit(
        (Pulses(-pi / 2).moment, Repeat(2, (GATE, IDLE)), Pulses(0, 0, pi).moment, READ)
    )
    point = dict.fromkeys([PAIR, Pair("q3", "q4")], Setting("", "", circuit))
    sequence, acquisitions = Sequencer(backend._natives, "cz", 40, backend._hands)(point)
    starts = {
        (x.channel, x.start) for x in timed(sequence) if x.played.kind in ("pulse", "readout")
    }
    assert {t for channel, t in starts if "flux" in channel} == {40, 110}
    assert {t for channel, t in starts if "acquisition" in channel} == {220}
    assert {t for channel, t in starts if channel in ("1/drive", "4/drive")} == {180}
    assert acquisitions.keys() == {"q0", "q1", "q3", "q4"}


def test_a_platform_that_reads_level_two_is_counted_so():
    class ThreeLevels(Quick):
        def play(self, *arguments):
            return {key: 2 * bits for key, bits in super().play(*arguments).items()}

    setting = Setting("", "", Circuit((Pulses(0, 0, pi).moment, READ)))
    answer = QibolabBackend(platform(ThreeLevels), DEVICE).run(Batch([{PAIR: setting}], 100, "cz"))
    assert answer.outcomes[PAIR][0][4] > 95
