import io
import json
import shutil
import threading
import time
import traceback
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import cirq
import pytest
from prefect import get_client
from prefect.client.schemas.filters import ArtifactFilter
from prefect.client.schemas.sorting import ArtifactSort

import qspe
from qspe.cli.check import check_command
from qspe.cli.status import run_notes
from qspe.deployments import scheduled
from qspe.device import link
from qspe.errors import RejectedRun, UsageError
from qspe.runtime import notices
from qspe.steps.past_runs import interrupted
from qspe.store import edits, upkeep
from qspe.store.layout import Owner, Store
from qspe_core.fit.gate import estimation
from qspe_core.pairs import Pair
from tests import labs

TWO = {"pairs": ["q0-q1", "q2-q3"]}
FEW = {"shots_per_pair": 20_000}
FIRST = [Pair.parse("q0-q1")]


@pytest.fixture
def before_call():
    yield labs.BEFORE_CALL.append
    labs.BEFORE_CALL.clear()


def column(store, name):
    values = qspe.load(store).gates[name]
    return [list(v) for v in values] if name.startswith("reason") else list(values)


def test_a_rerun_measures_what_is_not_ok_and_is_never_rejected(quick_sweep, tmp_path):
    quick_sweep(device=labs.device(dead=[0]) | TWO)
    before = qspe.load(tmp_path).gates
    assert list(qspe.rerun(store=tmp_path).gates["pair"]) == ["q0-q1"]
    after = qspe.load(tmp_path).gates
    assert (
        after[1:]
        .drop(columns=["reasons", "reason_codes"])
        .equals(before[1:].drop(columns=["reasons", "reason_codes"]))
    )
    assert after["attempted_at"][0] > before["attempted_at"][0]
    assert qspe.refit(store=tmp_path, publish=True).published


@pytest.mark.slow
def test_a_pair_that_left_the_configuration_is_named_and_can_be_retired(quick_sweep, tmp_path, cli):
    quick_sweep(device=labs.device() | {"pairs": labs.LINE[::2]})
    with pytest.warns(UserWarning, match="lacks 1 of the store's rows of gates, such as q2-q3"):
        quick_sweep(device=labs.device() | {"pairs": ["q0-q1"], "exclude": ["q4-q5"]})
    assert column(tmp_path, "status") == ["ok", "ok", "retired"]
    config = '[device]\nsampler = "tests.labs:Line"\npairs = ["q0-q1", "q1-q2"]\nexclude = ["q3"]'
    (tmp_path / "lab.toml").write_text(config)
    said = cli("rerun", "lab.toml", "--store", tmp_path).stdout
    assert "Retired q2-q3" in said
    assert "without a row, which `qspe sweep` measures: 1" in said
    assert column(tmp_path, "status") == ["ok", "retired", "retired"]


def test_damage_is_found_before_the_device_is_opened(quick_sweep, tmp_path):
    quick_sweep(device=labs.device() | TWO)
    (tmp_path / "current" / "gates.parquet").write_text("")
    labs.OPENED.clear()
    with pytest.raises(qspe.QspeError, match=r"is damaged.*qspe rollback"):
        quick_sweep(device=labs.device() | TWO)
    assert not labs.OPENED


def test_a_connection_that_hangs_is_timed_out_and_the_device_released(sweep):
    labs.BOOKINGS.clear()
    device = {"sampler": "tests.labs:hang", "release": "tests.labs:release", "timeout": 0.2}
    with pytest.raises(qspe.QspeError, match=r"connecting to .* no answer in 0\.2 s"):
        sweep(device=device | TWO)
    assert labs.BOOKINGS == ["release"]


def test_a_check_keeps_off_a_device_that_a_run_holds(tmp_path):
    store, owner = Store(tmp_path), Owner("willow_pink", "cz", True)
    with store.locked(owner), pytest.raises(qspe.QspeError, match="another run"):
        store.claim(owner)
        check_command(None, None, store)


@pytest.mark.slow
def test_jumps_acknowledgement_and_invalidation(quick_sweep, tmp_path):
    def night(theta, zeta=0.0):
        device = labs.device(shift={"q0-q1": [theta, zeta, 0, 0, 0]}) | TWO
        quick_sweep(device=device, protocol={"max_depth": 10})  # To see a small jump.
        return column(tmp_path, "reason_codes"), column(tmp_path, "acknowledged")[0]

    assert night(0.06) == ([["theta_error"], []], False)
    edits.acknowledge(Store(tmp_path), FIRST)
    assert qspe.rerun(store=tmp_path).run_id is None
    assert night(0.06, zeta=0.04) == ([["theta_error"], []], True)
    assert night(0.065) == ([["theta_error", "jump"], []], False)
    assert "θ by +0.00" in column(tmp_path, "reasons")[0][1]
    qspe.refit(store=tmp_path, publish=True)
    assert column(tmp_path, "reason_codes")[0] == ["theta_error", "jump"]
    edits.invalidate(Store(tmp_path), FIRST)
    assert column(tmp_path, "status") == ["failed", "ok"]
    assert night(0.0) == ([[], []], False)


@pytest.mark.slow
def test_a_refit_needs_the_folder_alone_and_publishes_on_request(quick_sweep, tmp_path):
    first = quick_sweep(tmp_path / "a", device=labs.device() | TWO)
    copy, store = shutil.copytree(first.folder, tmp_path / "copy"), Store(tmp_path / "b")
    again = qspe.refit(copy, store=store.root, publish=False)
    assert store.current() is None
    for key in ("theta", "measured_at"):
        assert [row[key] for row in again.rows("gates")] == [
            row[key] for row in first.rows("gates")
        ]
    (tmp_path / "strict.toml").write_text("[limits]\nmax_theta_error = 0.01")
    qspe.refit(copy, tmp_path / "strict.toml", store=store.root, publish=True)
    assert column(store.root, "status") == ["ok", "flagged"]
    edits.invalidate(store, FIRST)
    assert qspe.refit(copy, store=store.root, publish=True).superseded == 1
    assert column(store.root, "status") == ["failed", "ok"]
    assert upkeep.prune(store, datetime.now(UTC))[0][0] == again.folder.name
    with pytest.raises(UsageError, match="were pruned"):
        qspe.refit(again.folder, store=store.root, publish=False)
    assert not upkeep.find_damage(store)


@pytest.mark.slow
def test_a_device_that_fails_one_call_in_seven_gives_a_whole_table(sweep, tmp_path, before_call):
    def flaky(lab, program):
        if len(lab.circuits) % 7 == 0:
            raise ConnectionError("lost")

    before_call(flaky)
    sweep(device=labs.device())
    assert column(tmp_path, "status") == ["ok"] * 5


@pytest.mark.slow
def test_a_failed_layer_costs_its_own_pairs_and_can_be_retried(quick_sweep, tmp_path, before_call):
    def refuse(lab, program):
        if len(lab.circuits) in (3, 4, 5):  # The layer, and then each of its pairs.
            raise ValueError("no such pulse")

    before_call(refuse)
    quick_sweep(device=labs.device() | {"layers": [labs.LINE[1::2], labs.LINE[::2]]})
    assert column(tmp_path, "status") == ["ok", "failed", "ok", "failed", "ok"]
    assert column(tmp_path, "reasons")[1] == ["The device failed: ValueError: no such pulse"]
    again = qspe.refit(store=tmp_path, publish=True)
    assert [row["reason_codes"] for row in again.rows("gates")][1::2] == [["device_error"]] * 2
    outcome = quick_sweep(device=labs.device() | TWO, protocol={"retry_failed": True})
    assert [(row["status"], row["shots"] <= 400_000) for row in outcome.rows("gates")] == [
        ("ok", True)
    ] * 2
    assert outcome.shots > 800_000


def test_a_fit_that_raises_costs_its_own_pair(quick_sweep, tmp_path, monkeypatch):
    real = estimation.estimate_from

    def fragile(*arguments, **options):
        result = real(*arguments, **options)
        return result if result.angles.theta < 0.02 else 1 / 0

    monkeypatch.setattr(estimation, "estimate_from", fragile)
    quick_sweep(device=labs.device() | TWO)
    assert column(tmp_path, "reason_codes") == [[], ["no_estimate"]]


@pytest.mark.slow
def test_a_sweep_that_runs_out_of_time_publishes_what_it_has(quick_sweep, tmp_path, before_call):
    freed = threading.Event()
    before_call(lambda lab, program: cirq.q(0) in program.all_qubits() or freed.wait(60))
    labs.BOOKINGS.clear()
    booked = {"acquire": "tests.labs:reserve", "release": "tests.labs:release"}
    device = labs.device() | booked | {"pairs": labs.LINE[:3], "parallel": False}
    quick_sweep(device=device, schedule={"max_duration": "6s"})
    assert column(tmp_path, "reason_codes") == [[], ["out_of_time"], ["out_of_time"]]
    assert labs.BOOKINGS == ["reserve", "release"]
    freed.set()
    before_call(lambda lab, program: time.sleep(1.5))
    # The pairs that were left out go first, and now nothing is measured at all.
    with pytest.warns(RejectedRun):
        quick_sweep(device=device, schedule={"max_duration": "1s"})
    assert labs.OPENED[-1].circuits[0].all_qubits() == {cirq.q(1), cirq.q(2)}


def test_a_hang_publishes_what_there_is_and_is_resumed(quick_sweep, tmp_path, before_call):
    freed = threading.Event()
    before_call(lambda lab, program: cirq.q(0) in program.all_qubits() or freed.wait(60))
    keys = {"pairs": labs.LINE[:3], "parallel": False, "layers_at_once": 1, "timeout": 2}
    assert quick_sweep(device=labs.device() | keys).published
    assert column(tmp_path, "status") == ["ok", "failed", "failed"]
    assert "The device hangs" in column(tmp_path, "reasons")[1][0]
    with pytest.raises(qspe.QspeError, match="still not ended"):
        qspe.sweep(store=tmp_path, resume=True)
    freed.set()
    qspe.sweep(store=tmp_path, resume=True)
    assert column(tmp_path, "status") == ["ok"] * 3
    again = [c for c in labs.OPENED[-1].circuits if cirq.q(0) in c.all_qubits()]
    assert len(again) == 4  # Its phase model alone.


def test_a_stored_row_leads_to_its_circuit_and_its_layer(quick_sweep, tmp_path, monkeypatch):
    sent, run = [], labs.Line.run_sweep

    def recorded(lab, program, params, repetitions):
        sent.extend((program, point) for point in params)
        return run(lab, program, params, repetitions)

    monkeypatch.setattr(labs.Line, "run_sweep", recorded)
    quick_sweep(device=labs.device() | TWO, protocol=FEW, leakage={"shots_per_pair": 20_000})
    counts, own = qspe.counts(store=tmp_path), cirq.LineQubit.range(2, 4)
    rows = counts[counts["pair"] == "q2-q3"].to_dict("records")
    assert {row["layer"] for row in rows} == {"q0-q1,q2-q3"}
    assert {row["experiment"] for row in rows} == {"gates", "leakage", "phase_model"}
    for row, (program, point) in list(zip(rows, sent, strict=True))[::9]:
        ran = cirq.resolve_parameters(program[:-1, own], point)
        cirq.testing.assert_same_circuits(qspe.circuit_of(row)[:-1], ran)


def test_a_retry_that_runs_out_of_time_leaves_the_first_verdict(sweep, before_call, monkeypatch):
    def late(lab, program):
        if len(lab.circuits) == 7:  # A dead pair's attempt takes six calls.
            monkeypatch.setattr(link, "time", SimpleNamespace(monotonic=lambda: 1e12))

    before_call(late)
    with pytest.warns(RejectedRun):
        rejected = sweep(
            device=labs.device(dead=[0, 2]) | TWO,
            protocol={"retry_failed": True},
            schedule={"max_duration": "1h"},
        )
    assert [row["reason_codes"][0] for row in rejected.rows("gates")] == ["readout"] * 2
    assert len(labs.OPENED[-1].circuits) == 7


@pytest.mark.slow
def test_a_sweep_that_the_device_cut_short_resumes_to_the_same_circuits(
    sweep, tmp_path, before_call
):
    def die(lab, program):
        if len(lab.circuits) > 10:
            raise OSError("the fridge is warm")

    before_call(die)
    with pytest.warns(RejectedRun):
        sweep(device=labs.device() | TWO)
    labs.BEFORE_CALL.clear()
    store = Store(tmp_path)
    (tmp_path / "other.toml").write_text('[device]\nsampler = "tests.labs:Line"\npairs = ["q0-q1"]')
    with pytest.raises(UsageError, match=r"differs in \[device\]"):
        qspe.sweep(tmp_path / "other.toml", store=tmp_path, resume=True)
    sweep(device=labs.device() | TWO, pairs=FIRST, protocol=FEW)  # It must not hide the sweep.
    assert "was rejected" in run_notes(store, [])[0]
    outcome = qspe.sweep(store=tmp_path, resume=True)
    assert len(labs.OPENED[-1].circuits) == 10 + 6  # The rest of the gates, and the phase model.
    assert [(row["status"], row["shots"] <= 400_000) for row in outcome.rows("gates")] == [
        ("ok", True)
    ] * 2
    assert interrupted(store, None, None) is None


@pytest.mark.slow
def test_counts_from_before_a_retune_or_a_retirement_stay_out(quick_sweep, tmp_path, before_call):
    store, first = Store(tmp_path), quick_sweep(device=labs.device() | TWO)
    before_call(lambda lab, program: len(lab.circuits) < 5 or 1 / 0)
    with pytest.warns(RejectedRun):
        quick_sweep(device=labs.device() | TWO | {"exclude": ["q3"]})
    labs.BEFORE_CALL.clear()
    edits.invalidate(store, FIRST)
    qspe.refit(first.folder, store=store.root, publish=False)
    assert qspe.sweep(store=tmp_path, resume=True).superseded == 1
    qspe.refit(first.folder, store=store.root, publish=True)
    assert column(tmp_path, "status") == ["failed", "retired"]


def test_a_release_that_fails_does_not_cost_the_sweep(quick_sweep):
    with pytest.warns(UserWarning, match="may still be held"):
        assert quick_sweep(device=labs.device() | TWO | {"release": "sys:exit"}).published


@pytest.fixture
def heard(monkeypatch):
    messages = []
    monkeypatch.setattr(
        notices,
        "urlopen",
        lambda request, timeout: messages.append(json.loads(request.data)) or io.BytesIO(),
    )
    return messages


def test_a_scheduled_run_is_made_once_and_its_failures_are_told(tmp_path, heard, monkeypatch):
    path, store = tmp_path / "lab.toml", str(tmp_path / "store")
    schedule = '[schedule]\nwebhook = "http://127.0.0.1:1/"\nheartbeat = true'
    text = '[device]\nsampler = "tests.labs:Line"\npairs = ["q0-q1"]\n'
    text += f'[protocol]\ndesign = "uniform"\n{schedule}'
    path.write_text(text)
    due = datetime.now(UTC)
    scheduled.nightly(str(path), store)
    with monkeypatch.context() as patch:
        patch.setattr(scheduled, "flow_run", SimpleNamespace(scheduled_start_time=due))
        assert (
            "has swept the chip" in scheduled.nightly(str(path), store, return_state=True).message
        )
    for broken, cause in (
        (text.replace("tests.labs", "gone"), "cannot import gone"),
        (text.replace("Line", "leak"), "no AWG at http://awg/?token=***"),
        ("[device", "not valid TOML"),
    ):
        path.write_text(broken.replace("[device]", '[device]\nname = "tests.labs:Line"'))
        with pytest.raises(qspe.QspeError) as failure:
            scheduled.nightly(str(path), store)
        assert cause in heard[-1]["text"]
        assert cause in run_notes(Store(store), [])[0]
        assert "s3cret" not in "".join(traceback.format_exception(failure.value))
    assert [message["event"] for message in heard] == ["published", *["failed"] * 3]

    path.write_text(text.replace("tests.labs", "lost"))  # As under the system's own cron.
    with pytest.raises(qspe.QspeError):
        qspe.sweep(path, store=tmp_path / "other")
    assert "cannot import lost" in heard[-1]["text"]


def test_a_run_of_a_service_uses_nothing_but_what_it_serves(tmp_path, monkeypatch):
    monkeypatch.setenv(scheduled.SERVICE, json.dumps([0, "/etc/qspe.toml", str(tmp_path)]))
    for config, store in ((tmp_path / "other.toml", tmp_path), ("/etc/qspe.toml", tmp_path / "x")):
        with pytest.raises(UsageError, match="runs only the configuration"):
            scheduled.on_demand(str(config), str(store))
    assert not list(tmp_path.iterdir())


def test_old_counts_are_not_resumed(sweep, tmp_path, before_call):
    before_call(lambda lab, program: len(lab.circuits) < 2 or 1 / 0)
    with pytest.warns(RejectedRun):
        sweep(device=labs.device() | TWO, limits={"resume_hours": 1e-6})
    with pytest.raises(UsageError, match="hours old"):
        qspe.sweep(store=tmp_path, resume=True)


@pytest.mark.slow
def test_bad_news_calls_the_webhook_once_and_leaves_an_artifact(prefect_url, quick_sweep):
    heard = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            heard.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        schedule = {"webhook": f"http://127.0.0.1:{server.server_port}/hook"}
        for _ in range(2):
            quick_sweep(device=labs.device(dead=[0]) | TWO, schedule=schedule)
        with pytest.warns(RejectedRun):
            rejected = quick_sweep(device=labs.device(dead=[0, 2]) | TWO, schedule=schedule)
        server.shutdown()
    assert [message["event"] for message in heard] == ["newly_bad", "rejected"]
    assert all("Qubit q0 is misread" in message["text"] for message in heard)
    assert [pair["pair"] for pair in heard[0]["pairs"]] == ["q0-q1"]
    ours = ArtifactFilter(key={"any_": ["qspe-run"]})
    with get_client(sync_client=True) as client:
        (artifact,) = client.read_artifacts(
            artifact_filter=ours, sort=ArtifactSort.CREATED_DESC, limit=1
        )
    assert f"Rejected: run {rejected.folder.name}" in artifact.data
    assert "| q2-q3 | failed | Qubit q2 is misread" in artifact.data
