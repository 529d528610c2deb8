"""Sweeps and refreshes of a chip whose qubits feel each other, in one state vector."""

import csv
import json
import shutil
import warnings
from contextlib import suppress
from dataclasses import replace

import cirq
import numpy as np
import pytest
import sympy

import qspe
from benchmarks.neighbours import BUSY, QUIET, chip_of, drifted, left_by, without_swaps
from qspe.backends.virtual.sampler import VirtualSampler
from qspe.cli.check import check_command
from qspe.cli.export import export_command
from qspe.cli.history import history_command
from qspe.cli.status import status_command
from qspe.report.page import render
from qspe.report.source import FinishedRun
from qspe.store.edits import invalidate
from qspe.store.layout import Store
from qspe.store.terms import Terms
from qspe.store.upkeep import find_damage
from qspe_core.gates import wrap
from qspe_core.pairs import Pair
from tests.labs.grid import Grid, cycle_angles
from tests.labs.pairs import rms

CHIP = chip_of((1, 5), BUSY | {"zz_hz": 150e3}, seed=5)
LINE, PAIRS = cirq.GridQubit.rect(1, 5), sorted(CHIP.couplers)
QUICK = {"design": "uniform", "shots_per_pair": 200_000, "phase_model_share": 0.5}
CONFIG = {"device": {"pairs": list(map(str, PAIRS))}, "protocol": QUICK}
WITHOUT = CONFIG | {"protocol": QUICK | {"phase_model_share": 0}}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    qspe.sweep(CONFIG, sampler=(lab := Grid(CHIP)), store=(path := tmp_path_factory.mktemp("s")))
    return path, lab


@pytest.fixture
def store(swept, tmp_path):
    return shutil.copytree(swept[0], tmp_path / "store", symlinks=True)


def assert_right(rows, chip=CHIP, most=4e-3):
    for row in rows:
        assert (row["status"], row["reasons"]) == ("ok", [])
        for name, true in cycle_angles(chip, Pair.parse(row["pair"])).items():
            if row[name] is not None:
                assert abs(wrap(row[name] - true)) < 4 * row[f"{name}_std"] < 4 * most, name


def left(store, chip=CHIP, **options):
    return rms(left_by(qspe.load(store), chip, np.random.default_rng(0), gaps=True, **options))


def test_a_sweep_finds_every_term_within_its_budget(swept):
    snapshot, calls = qspe.load(swept[0]), swept[1].calls
    assert_right(snapshot.rows("gates"))
    assert snapshot.gates["shots"].between(195_000, 200_000).all()
    assert max(sum(any(len(op.qubits) == 2 for op in m) for m in c[:-1]) for c in calls) == 11
    assert len(snapshot.neighbours) == 6
    for row in snapshot.rows("neighbours"):
        coupler, pair = CHIP.couplers[Pair.parse(row["pair"])], Pair.parse(row["pair"])
        true = {"phase": coupler.neighbour_phases[row["qubit"]]}
        true |= {
            f"conditional_phase_{x}": coupler.neighbour_zz.get((q, row["qubit"]))
            for x, q in zip("ab", pair.names, strict=True)
        }
        for name, value in true.items():
            assert row[name] == (value and pytest.approx(value, abs=4 * row[f"{name}_std"]))
    for row in snapshot.rows("qubits"):
        own = CHIP.qubits[row["qubit"]]
        true = {"over_rotation": own.over_rotation, "detuning_hz": own.detuning_hz}
        for name, value in true.items():
            assert row[name] == pytest.approx(value, abs=4 * row[f"{name}_std"]), name
        assert row["over_rotation_std"] < 2e-3 < 2e3 > row["detuning_hz_std"]
    for name in ("gate_error", "incoherent_error", "retune_error", "z_a"):
        assert snapshot.gates[f"{name}_std"].between(1e-7, 5e-3).all()


def test_the_default_correction_holds_in_any_layer_and_gap(store):
    assert left(store) < 4e-3
    assert left(store, repeats=3) < 4e-3
    assert left(store, timing=False) > 0.05


def test_neighbours_that_a_circuit_lacks_count_as_zeros(store):
    (a, b), truth = LINE[1:3], without_swaps(CHIP)
    circuit = cirq.Circuit.from_moments(*[cirq.CZ(a, b), cirq.wait(a, b, nanos=300)] * 2)
    both = truth.n["q0_0"] + truth.n["q0_3"] + truth.n["q0_4"] == 0
    state = truth.states(qspe.compensate(circuit, qspe.load(store)), start=both * 1.0)[0][both]
    assert np.angle(
        [state[2] * state[3] / state[0] / state[1], state[1] * state[3] / state[0] / state[2]]
    ) / 2 == pytest.approx([0, 0], abs=0.015)


def test_a_rerun_a_refresh_and_a_refit_agree_with_the_sweep(store):
    before = qspe.load(store)
    refit = qspe.refit(store=store)
    for name in ("zeta", "phi"):
        assert list(refit.gates[name]) == pytest.approx(list(before.gates[name]), abs=1e-6)
    assert_right(qspe.rerun(sampler=Grid(CHIP, 1), store=store, pairs=[PAIRS[1]]).rows("gates"))
    assert left(store) < 4e-3
    assert_right(qspe.refresh(sampler=Grid(CHIP, 2), store=store, pairs=[PAIRS[2]]).rows("gates"))
    # One layer's refresh knows a detuning to 2 kHz, which would show in the gaps.
    assert rms(left_by(qspe.load(store), CHIP, np.random.default_rng(0))) < 3e-3
    for row in qspe.load(store).rows("qubits"):
        miss = row["detuning_hz"] - CHIP.qubits[row["qubit"]].detuning_hz
        assert abs(miss) < 4 * row["detuning_hz_std"] < 16e3
    assert not find_damage(Store(store))


def test_a_refresh_keeps_up_with_idle_qubits_in_one_call_a_layer(store, capsys):
    chip = drifted(CHIP, np.random.default_rng(1))
    assert left(store, chip) > 0.03
    assert_right(qspe.refresh(sampler=(lab := Grid(chip)), store=store).rows("gates"), chip)
    assert (len(lab.calls), left(store, chip) < 5e-3) == (2, True)
    past = qspe.history(store, qubits=[LINE[4]])
    assert list(past.command) == ["sweep", "refresh"]
    assert past.over_rotation.nunique() == 1 < past.detuning_hz.nunique()
    history_command(store, "q0_4", as_json=False)
    assert "detuning (kHz)" in capsys.readouterr().out


def test_a_refresh_starts_an_empty_store(tmp_path):
    for seed in (0, 1):
        assert_right(
            qspe.refresh(None if seed else CONFIG, sampler=Grid(CHIP, seed), store=tmp_path).rows(
                "gates"
            ),
            most=6e-3,
        )
        assert left(tmp_path) < 7e-3
    assert qspe.load(tmp_path).gates["theta"].isna().all()
    assert list(qspe.history(tmp_path, PAIRS[1:2]).phi) == pytest.approx(
        [cycle_angles(CHIP, PAIRS[1])["phi"]] * 2, abs=0.02
    )
    assert "q0_4" in render(FinishedRun.find(Store(tmp_path), None))
    assert_right(qspe.sweep(CONFIG, sampler=Grid(CHIP, 2), store=tmp_path).rows("gates"))


def test_a_circuit_gives_the_pairs_the_layers_and_the_idle_qubits(tmp_path):
    layers = [cirq.Moment(cirq.CZ(*pair.qubits)) for pair in PAIRS[:2]]
    circuit = cirq.Circuit(
        cirq.Moment(cirq.I.on_each(LINE)), cirq.CircuitOperation(cirq.FrozenCircuit(layers)), layers
    )
    result = qspe.refresh(sampler=(lab := Grid(CHIP)), store=tmp_path, circuit=circuit)
    assert list(result.gates["pair"]) == list(map(str, PAIRS[:2]))
    ran = {cirq.Moment(op for op in m if op.gate == cirq.CZ) for call in lab.calls for m in call}
    assert ran == {cirq.Moment(), *layers}
    assert len(qspe.refresh(sampler=lab, store=tmp_path).gates) == 2
    compensated = qspe.compensate(circuit, qspe.load(tmp_path))
    unrolled = cirq.unroll_circuit_op(circuit, tags_to_check=None)
    assert max(map(abs, without_swaps(CHIP).phases_left(compensated, unrolled).values())) < 0.03
    with pytest.raises(qspe.QspeError, match="either pairs or a circuit"):
        qspe.sweep(sampler=lab, store=tmp_path, circuit=circuit, pairs="q0_0-q0_1")
    with pytest.raises(qspe.QspeError, match="no gate on two qubits"):
        qspe.sweep(sampler=lab, store=tmp_path, circuit=circuit[:1])


def test_the_first_sweep_after_one_without_a_model_flags_no_jump_but_a_real_one(tmp_path):
    chip = chip_of((1, 5), BUSY | {"zz_hz": 150e3, "neighbour_phase": 0.4}, seed=5)
    old = qspe.sweep(WITHOUT, sampler=Grid(chip), store=tmp_path / "a").gates
    shutil.copytree(tmp_path / "a", tmp_path / "b", symlinks=True)
    new = qspe.sweep(CONFIG, sampler=Grid(chip, 1), store=tmp_path / "a")
    assert abs(old["zeta"] - new.gates["zeta"]).max() > 0.15
    assert_right(new.rows("gates"), chip)
    own = chip.couplers[PAIRS[0]]
    moved = {PAIRS[0]: replace(own, angles=own.angles._replace(gamma=1.3))}
    jumped = Grid(replace(chip, couplers=chip.couplers | moved))
    assert qspe.sweep(CONFIG, sampler=jumped, store=tmp_path / "b").rows("gates")[0][
        "reason_codes"
    ] == ["jump"]


class OnlyPairs(Grid):
    def run_sweep(self, program, params, repetitions=1):
        if any(len(op.qubits) == 1 for op in program[-1]) or any(
            isinstance(op.gate, cirq.WaitGate) for op in program.all_operations()
        ):
            raise ValueError("no such circuit")
        return super().run_sweep(program, params, repetitions)


def test_a_sampler_that_runs_only_pairs_gets_its_gates_and_is_told(tmp_path):
    chip = chip_of((1, 5), QUIET, seed=5)
    for command in (qspe.sweep, qspe.refresh):
        with pytest.warns(
            UserWarning, match="idle qubits get no correction.*no such circuit.*read single"
        ):
            assert_right(
                command(CONFIG, sampler=OnlyPairs(chip), store=tmp_path).rows("gates"), chip, 6e-3
            )
    assert qspe.load(tmp_path).neighbours.empty
    assert_right(
        qspe.refresh(WITHOUT, sampler=OnlyPairs(chip, 1), store=tmp_path).rows("gates"), chip, 6e-3
    )


def test_a_chip_with_none_of_this_gets_each_gates_own_rotations_alone(tmp_path):
    qspe.sweep(CONFIG, sampler=Grid(chip_of((1, 5), QUIET, seed=5)), store=tmp_path)
    circuit = cirq.Circuit(cirq.H.on_each(LINE), cirq.CZ(*LINE[1:3]), cirq.wait(*LINE, nanos=400))
    assert qspe.compensate(circuit, qspe.load(tmp_path)) == qspe.compensate(
        circuit, qspe.load(tmp_path), timing=False
    )


def test_faults_of_a_qubit_and_a_stray_phase_are_named(tmp_path, capsys):
    qubits = dict(CHIP.qubits)
    qubits["q0_1"] = replace(qubits["q0_1"], over_rotation=0.041)
    qubits["q0_3"] = replace(qubits["q0_3"], detuning_hz=1e6)
    qubits["q0_4"] = replace(qubits["q0_4"], over_rotation=0.2)
    stray = replace(CHIP.couplers[PAIRS[0]], neighbour_zz={("q0_1", "q0_2"): 0.08})
    chip = replace(CHIP, qubits=qubits, couplers=CHIP.couplers | {PAIRS[0]: stray})
    rows = qspe.sweep(CONFIG, sampler=Grid(chip), store=tmp_path).rows("gates")
    assert rows[0]["reason_codes"] == ["stray_phase"]
    assert rows[0]["stray_phase"] == pytest.approx(0.08, abs=0.01)
    codes = [row["reason_codes"] for row in qspe.load(tmp_path).rows("qubits")]
    assert codes == [[], ["over_rotation"], [], ["detuning"], ["over_rotation"]]
    with pytest.raises(
        qspe.QspeError, match=r"q0_1's pulses turn 4\.\d% too far.*q0_3 is \+\d{6,7} Hz"
    ):
        status_command(tmp_path, as_json=False, check=True)
    assert "q0_4's pulses turn" in capsys.readouterr().out
    assert "Qubit q0_3" in render(FinishedRun.find(Store(tmp_path), None))
    assert len(qspe.rerun(sampler=Grid(CHIP, 1), store=tmp_path).gates) == 3
    assert set(qspe.load(tmp_path).qubits["status"]) == {"ok"}
    first = qspe.refresh(CONFIG, sampler=Grid(chip), store=tmp_path / "new").rows("gates")[0]
    assert (first["reason_codes"], first["stray_phase"] > 0.06) == (["stray_phase"], True)


def test_a_check_names_a_qubit_whose_pulses_are_off(tmp_path, capsys):
    simulation = {"grid": [1, 2], "preparation_error": 0.06}
    check_command({"device": {"virtual": "grid"}, "simulation": simulation}, None, Store(tmp_path))
    assert "q0_1's pulses turn" in capsys.readouterr().out
    simulation["preparation_error"] = 0.25
    with suppress(qspe.QspeError):
        check_command(
            {"device": {"virtual": "grid"}, "simulation": simulation}, None, Store(tmp_path)
        )
    assert "FAILED" not in capsys.readouterr().out


def test_the_export_has_the_zs_of_third_qubits_until_the_gate_is_withdrawn(store, tmp_path):
    export_command(store, "phases", out := tmp_path / "z.csv", False, "radians", False)
    for row, pair in zip(csv.DictReader(out.read_text().splitlines()), PAIRS, strict=True):
        true = {q: -x for q, x in CHIP.couplers[pair].neighbour_phases.items()}
        found = dict.fromkeys(true, 0) | json.loads(row["z_neighbours"])
        assert found == pytest.approx(true, abs=6e-3)
    invalidate(Store(store), PAIRS[:1])
    assert str(PAIRS[0]) not in set(qspe.load(store).neighbours["pair"])


def test_loops_keep_their_form_and_run_as_the_unrolled_circuit(store):
    snapshot, (a, b, c, d, _) = qspe.load(store), LINE
    body = cirq.FrozenCircuit.from_moments(
        cirq.CZ(a, b), [cirq.X(a) ** 0.5, cirq.wait(b, nanos=90)], tags=["body"]
    )
    loop = cirq.CircuitOperation(body, repetitions=5, qubit_map={a: c}).with_tags("mine")
    beside = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.H(a), cirq.Y(a) ** 0.3))
    circuit = cirq.Circuit.from_moments(cirq.H.on_each(LINE), [loop, beside], cirq.H(d))
    found = qspe.compensate(circuit, snapshot)
    (kept,) = (op for op in found.all_operations() if "mine" in op.tags)
    assert (kept.untagged.repetitions, kept.untagged.circuit.tags) == (5, ("body",))
    flat = qspe.compensate(cirq.unroll_circuit_op(circuit, tags_to_check=None), snapshot)
    assert abs(np.vdot(found.final_state_vector(), flat.final_state_vector())) > 1 - 1e-5
    assert qspe.compensate(found, snapshot) == found
    assert qspe.compensate(found, snapshot, timing=False) == qspe.compensate(
        circuit, snapshot, timing=False
    )


def test_what_cannot_be_timed_is_still_taken_with_a_warning(store):
    (a, b, c), snapshot = LINE[:3], qspe.load(store)
    for op, message in {
        cirq.wait(a, nanos=sympy.Symbol("t")): "symbolic length",
        cirq.CircuitOperation(
            cirq.FrozenCircuit(cirq.CZ(a, b)), repetitions=sympy.Symbol("n")
        ): "qubits idle",
        cirq.measure(a, key="m"): "mid-circuit",
        cirq.CZ(a, b).with_classical_controls("m"): "as if they ran",
    }.items():
        circuit = cirq.Circuit.from_moments(cirq.H.on_each(a, b, c), op, cirq.H.on_each(a, b, c))
        with pytest.warns(UserWarning, match=f"{message}.* in moment 1"):
            once = qspe.compensate(circuit, snapshot, strict=True)
        with warnings.catch_warnings(action="ignore"):
            assert qspe.compensate(once, snapshot, timing=False) == qspe.compensate(
                circuit, snapshot, timing=False
            )


def test_a_qubits_readout_and_decay_are_those_of_the_chip(tmp_path):
    chip = chip_of((1, 3), BUSY, seed=5)
    config = CONFIG | {"device": {"pairs": list(map(str, chip.couplers))}}
    qspe.sweep(config, sampler=VirtualSampler(chip, 0), store=tmp_path)
    for row in qspe.load(tmp_path).rows("qubits"):
        own = chip.qubits[row["qubit"]]
        true = {"relaxation_per_us": 1e3 / own.t1_ns, "dephasing_per_us": 1e3 / own.tphi_ns}
        true |= {f"readout_error_{bit}": chance for bit, chance in enumerate(own.misread)}
        for name, value in true.items():
            assert abs(row[name] - value) < 4 * row[f"{name}_std"] < 0.05, name


def test_one_pair_with_a_model_among_others_without_is_not_corrected_twice(tmp_path):
    qspe.sweep(WITHOUT, sampler=Grid(CHIP), store=tmp_path)
    with pytest.warns(UserWarning, match="no phase model yet, such as q0_0-q0_1"):
        qspe.refresh(CONFIG, sampler=Grid(CHIP, 1), store=tmp_path, pairs=PAIRS[2:3])
    circuit = cirq.Circuit(cirq.Moment(cirq.CZ(*pair.qubits) for pair in PAIRS[::2]))
    with pytest.warns(
        UserWarning, match="without a phase model, next to one with: 1, such as q0_1"
    ):
        qspe.compensate(circuit, qspe.load(tmp_path))
    assert not Terms(qspe.load(tmp_path), False).gates[str(PAIRS[2])].neighbours
    qspe.refresh(CONFIG, sampler=Grid(CHIP, 2), store=tmp_path)
    assert left(tmp_path) < 7e-3


def test_passes_of_a_loop_that_need_other_rotations_are_told_of(store):
    loop = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(LINE[3])), repetitions=4)
    circuit = cirq.Circuit.from_moments(cirq.H(LINE[3]), [loop, cirq.wait(LINE[0], nanos=1000)])
    with pytest.warns(UserWarning, match="passes need different ones.*q0_3 in moment 1"):
        qspe.compensate(circuit, qspe.load(store))


def test_a_circuit_without_a_gate_is_not_corrected_twice_after_an_optimizer(store):
    qubit, snapshot = LINE[1], qspe.load(store)
    ramsey = cirq.H(qubit), cirq.wait(qubit, nanos=1000), cirq.H(qubit), cirq.measure(qubit)
    with pytest.raises(qspe.QspeError, match="merged"):
        qspe.compensate(cirq.eject_z(qspe.compensate(cirq.Circuit(ramsey), snapshot)), snapshot)


@pytest.mark.parametrize("share", [0.55, 0.7, 0.85])
def test_a_jump_between_two_trains_does_not_pass_for_a_phase_on_a_neighbour(share, tmp_path):
    chip, first = chip_of((1, 4), QUIET, seed=6), Pair("q0_0", "q0_1")
    jumping = replace(chip.couplers[first], jump=0.03, jump_after_shots=int(share * 170_000))
    device = VirtualSampler(replace(chip, couplers=chip.couplers | {first: jumping}), 0)
    config = {"device": {"pairs": list(map(str, chip.couplers))}, "protocol": QUICK}
    qspe.sweep(config, sampler=device, store=tmp_path)
    found = qspe.load(tmp_path).neighbours
    assert len(found) == 4
    assert (found["phase"].abs() < 4 * found["phase_std"]).all()
    assert found["phase_std"].max() < 4e-3


def test_a_short_sweep_builds_on_the_last_ones_terms_unless_they_have_changed(store):
    moved, other = PAIRS[0], "q0_2"
    phases = {other: CHIP.couplers[moved].neighbour_phases[other] + 0.04}
    chip = replace(
        CHIP,
        couplers=CHIP.couplers | {moved: replace(CHIP.couplers[moved], neighbour_phases=phases)},
    )
    short = CONFIG | {"protocol": QUICK | {"shots_per_pair": 20_000}}
    for place in (store, alone := store.with_name("alone")):
        qspe.sweep(short, sampler=Grid(chip, 1), store=place)
    rows, first_night = (qspe.load(place).neighbours for place in (store, alone))
    for row in rows.itertuples():
        true = chip.couplers[Pair.parse(row.pair)].neighbour_phases[row.qubit]
        assert abs(row.phase - true) < 4 * row.phase_std
    assert rows["phase_std"].median() < 0.6 * first_night["phase_std"].median()
    qspe.refit(store=store)
    assert list(qspe.load(store).neighbours["phase"]) == pytest.approx(list(rows["phase"]))


@pytest.mark.slow
def test_a_leak_that_nothing_measures_stays_within_the_error_bars(tmp_path):
    chip = chip_of((2, 3), BUSY | {"leakage": 0.02}, seed=0)
    for seed, command in enumerate((qspe.sweep, qspe.refresh)):
        sampler = VirtualSampler(chip, seed)
        command(sampler=sampler, store=tmp_path, pairs=list(map(str, chip.couplers)))
        for row in qspe.load(tmp_path).rows("gates"):
            for name, true in cycle_angles(chip, Pair.parse(row["pair"])).items():
                assert abs(wrap(row[name] - true)) < 4.5 * row[f"{name}_std"] < 0.1, name
