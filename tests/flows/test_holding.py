"""A value is handed out only while it holds."""

import json
import os
import warnings
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random

import cirq
import numpy as np
import pytest

import qspe
from qspe.cli.export import export_command
from qspe.cli.status import status_command
from qspe.errors import QspeError, UsageError
from qspe.exchange.importing import read_import
from qspe.schemas.config import Config
from qspe.store import edits
from qspe.store.layout import Store
from qspe.store.lifetime import phases_end, recent_drifts
from qspe.store.upkeep import find_damage, prune
from qspe_core import Angles
from qspe_core.compensation import retune_error
from qspe_core.pairs import Pair
from tests.labs.bench import PAIRS, Bench
from tests.stores import publish_angles

FIRST, SECOND = PAIRS


def left_over(snapshot, name, truth):
    """The infidelity of the compensated gate, beyond what no Z rotation removes."""
    qubits = Pair.parse(name).qubits
    circuit = qspe.compensate(cirq.Circuit(cirq.CZ(*qubits)), snapshot)
    real = cirq.PhasedFSimGate(*truth).on(*qubits)
    ran = circuit.map_operations(lambda op: real if len(op.qubits) == 2 else op)
    overlap = abs(np.vdot(cirq.unitary(cirq.CZ), ran.unitary(qubits)))
    return (16 - overlap**2) / 20 - retune_error(truth, "cz")


@pytest.fixture
def bench(tmp_path):
    """Its true values are published."""
    bench = Bench()
    publish_angles(tmp_path, bench.angles, device="bench")
    bench.run = lambda command, **given: getattr(qspe, command)(
        bench.config(), sampler=bench, store=tmp_path, **given
    )
    return bench


def codes(store):
    return [row["reason_codes"] for row in qspe.load(store).rows("gates")]


@pytest.mark.parametrize(
    ("gate", "change"), [("cz", 0.1), ("cz", 0.3), ("cz", 0.7), ("cz", 1.2), ("sqrt_iswap", 0.25)]
)
def test_a_refresh_notices_that_theta_has_moved(tmp_path, gate, change):
    bench = Bench(gate=gate)
    publish_angles(tmp_path, bench.angles, gate, device="bench")
    bench.move(FIRST, theta=change)
    qspe.refresh(bench.config(), sampler=bench, store=tmp_path)
    snapshot = qspe.load(tmp_path)
    moved, steady = snapshot.rows("gates")
    assert "theta_moved" in moved["reason_codes"] and steady["status"] == "ok"
    assert moved["zeta"] == pytest.approx(0.1, abs=4 * moved["zeta_std"])
    assert len(snapshot.calibration_map()) == 2
    with pytest.raises(UsageError, match="has changed since its sweep"):
        snapshot.fsim("q0", "q1")


def test_a_moved_phi_is_corrected_for_and_an_acknowledgement_is_of_one_value(bench, tmp_path):
    acknowledged = []
    for change in (0.3, 0, 1):
        bench.move(FIRST, phi=change)
        bench.run("refresh")
        snapshot = qspe.load(tmp_path)
        acknowledged.append(snapshot.rows("gates")[0]["acknowledged"])
        assert codes(tmp_path) == [["phi_moved"], []]
        assert left_over(snapshot, FIRST, bench.truth(FIRST)) < 2e-4
        edits.acknowledge(Store(tmp_path), [Pair.parse(FIRST)])
    assert acknowledged == [False, True, False]


def test_a_rollback_over_a_measured_change_leaves_it_to_the_device(bench, tmp_path):
    before = qspe.load(tmp_path).id
    bench.move(FIRST, zeta=0.5, phi=1)
    bench.run("refresh")
    with pytest.warns(UserWarning, match="another gate: 1, such as q0-q1"):
        edits.rollback(Store(tmp_path), before)
    with pytest.raises(UsageError, match="expired"):
        left_over(qspe.load(tmp_path), FIRST, bench.truth(FIRST))
    assert left_over(qspe.load(tmp_path), SECOND, bench.truth(SECOND)) < 1e-9


def test_a_file_without_times_is_no_newer_than_it_was_written(bench, tmp_path):
    path = tmp_path / "counts.csv"
    path.write_bytes((Path(__file__).parent / "pinned" / "counts.csv").read_bytes())

    def age():
        found = read_import(path, None, None, None, Store(tmp_path), None)
        return datetime.now(UTC) - next(iter(found.counts.values()))[0].time

    assert age() < timedelta(minutes=1)
    os.utime(path, (then := path.stat().st_mtime - 7200, then))
    assert age() > timedelta(hours=1.9)


@pytest.mark.parametrize(
    ("keys", "drift", "hours"),
    [
        ({}, None, 30),
        ({}, 0.006, 30),
        ({}, 0.025, 4),
        ({}, 1, 0.5),
        ({"schedule": {"refresh_cron": "0 * * * *"}}, None, 2.75),
        ({"schedule": {"refresh_cron": "0 9-17 * * *"}}, None, 17.75),
        ({"schedule": {"refresh_cron": "0 * * * *"}, "limits": {"phases_valid_hours": 9}}, 1, 9),
    ],
)
def test_the_phases_life_follows_the_schedule_and_the_drift(keys, drift, hours):
    time = datetime(2026, 3, 2, 17, 15, tzinfo=UTC)
    assert (phases_end(time, Config(**keys), drift) - time) / timedelta(hours=1) == pytest.approx(
        hours
    )


def test_the_history_shows_a_drift_and_one_jump_is_none(tmp_path):
    walk = np.cumsum(np.random.default_rng(0).normal(0, 0.04, 16))
    for hour, zeta in enumerate(walk):
        angles = {FIRST: Angles(0, zeta, 0, 0, 3), SECOND: Angles(0, hour > 8, 0, 0, 3)}
        publish_angles(
            tmp_path, {k: Angles(*map(float, x)) for k, x in angles.items()}, hours_ago=16 - hour
        )
    assert recent_drifts(Store(tmp_path)) == {FIRST: pytest.approx(0.04, rel=0.4), SECOND: 0}


def test_rows_of_a_section_that_was_dropped_are_retired(quick_sweep, tmp_path):
    chip = {"device": {"virtual": "grid"}, "simulation": {"grid": [1, 2]}}
    idle = {"pairs": ["q0_0-q0_1"], "detuning_hz": {"q0_0-q0_1": 0}, "shots_per_pair": 20_000}
    quick_sweep(**chip, crosstalk=idle, limits={"valid_hours": 1e-6})
    quick_sweep(**chip)
    assert list(qspe.load(tmp_path).crosstalk["status"]) == ["retired"]
    status_command(tmp_path, as_json=False, check=True)


@pytest.mark.slow
@pytest.mark.parametrize("dry_run", [False, True])
def test_a_retune_ends_by_measuring_the_phases_that_it_has_moved(bench, tmp_path, dry_run):
    bench.backlash = 0.03
    bench.move(FIRST, phi=0.3)
    bench.run("rerun", pairs=[FIRST])
    assert bench.run("retune", dry_run=dry_run).published != dry_run
    assert bench.flux[FIRST]["flux"] == pytest.approx(-0.3 * (not dry_run), abs=0.05)
    for name in PAIRS:
        assert left_over(qspe.load(tmp_path), name, bench.truth(name)) < 5e-4


class Oracle:
    """It knows what each pair was when it was last measured."""

    def __init__(self, bench, store, random):
        self.bench, self.store, self.random, self.seen = bench, store, random, dict(bench.angles)
        self.sweeps = []

    def measure(self, command, pairs=None):
        result = self.bench.run(command, pairs=pairs)
        self.sweeps += [result.run_id] * (command != "refresh" and result.published)
        self.seen |= {row["pair"]: self.bench.truth(row["pair"]) for row in result.rows("gates")}

    def retune(self, name):
        """Whatever it moves, it must measure again."""
        before, dry_run = self.bench.truth(name), self.random.random() < 0.5
        self.bench.run("retune", pairs=[name], dry_run=dry_run)
        if self.bench.truth(name) != before:
            self.seen = {name: self.bench.truth(name) for name in PAIRS}

    def undo(self, name):
        """A rollback across a pulse that was changed by hand."""
        target = qspe.load(self.store.root).id
        self.bench.move(name, zeta=0.5)
        edits.invalidate(self.store, [Pair.parse(name)])
        self.measure("rerun", [name])
        edits.rollback(self.store, target)

    def step(self):
        random, store = self.random, self.store
        name = random.choice(PAIRS)
        if angle := random.choice([None, "theta", "zeta", "gamma", "phi"]):
            self.bench.move(name, **{angle: 0.12 if angle == "theta" else random.uniform(0.2, 0.6)})
        commands = [
            lambda: self.measure("sweep"),
            lambda: self.measure("rerun"),
            *[lambda: self.measure("refresh")] * 3,
            lambda: qspe.refit(random.choice([None, *self.sweeps]), store=store.root, publish=True),
            lambda: edits.acknowledge(store, [Pair.parse(name)]),
            lambda: prune(store, datetime.now(UTC)),
            lambda: self.undo(name),
            lambda: edits.rollback(store, random.choice(self.sweeps)),
            lambda: self.retune(name),
        ]
        with suppress(UsageError), warnings.catch_warnings(action="ignore"):
            random.choice(commands)()

    def handed_out(self, capsys):
        """The number of values that were, each of which is right."""
        snapshot, count = qspe.load(self.store.root), 0
        whole = snapshot.calibration_map()
        with suppress(QspeError):
            capsys.readouterr()
            export_command(self.store.root, "phases", None, False, "radians", as_json=True)
        exported = {row["pair"] for row in json.loads(capsys.readouterr().out or "[]")}
        for row in snapshot.rows("gates"):
            name, seen = row["pair"], self.seen[row["pair"]]
            # A measurement that failed contradicts nothing, and is no `ok`.
            if row["status"] == "stale" or "no_refresh" in row["reason_codes"]:
                continue
            if name in exported:
                assert left_over(snapshot, name, seen) < 4e-3
                count += 1
            if gate := whole.get(Pair.parse(name).qubits):
                assert np.exp(1j * gate.phi) == pytest.approx(np.exp(1j * seen.phi), abs=0.15)
            assert row["status"] != "ok" or gate or row["phases_valid_until"] < datetime.now(UTC)
        return count


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_no_sequence_of_commands_hands_out_what_was_contradicted(bench, tmp_path, capsys, seed):
    bench.backlash, count = 0.03, 0
    oracle = Oracle(bench, Store(tmp_path), Random(seed))
    oracle.measure("sweep")
    for _ in range(10):
        oracle.step()
        count += oracle.handed_out(capsys)
    assert count >= 8 and not find_damage(Store(tmp_path))
