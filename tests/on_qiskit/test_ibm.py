"""What IBM's cloud is sent and billed for, whatever goes wrong."""

import json
import shutil
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pytest
from qiskit_ibm_runtime import Session
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import IBMRuntimeError

import qspe
from qspe.cli.check import check_command
from qspe.store import files
from qspe.store.layout import Store
from tests.labs.gate_level import CZ
from tests.on_qiskit.ibm import DONE, Service

PAIRS = ["q2-q3", "q3-q4"]
#: The qubits next to those stay out, so that the stand-in's states are small.
DEVICE = {"retry_delay": 0, "exclude": ["q1", "q5", "q16"]}
QUICK = {"design": "uniform", "max_depth": 8, "shots_per_pair": 20_000}
SERVICES = []

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def sweep(service, store, protocol=QUICK, device=(), **more):
    config = {"device": DEVICE | dict(device), "protocol": protocol}
    return qspe.sweep(config, sampler=service.chip, store=store, pairs=PAIRS, **more)


def assert_right(result):
    for row in result.rows("gates"):
        assert row["status"] == "ok"
        for name in ("theta", "zeta", "gamma", "phi"):
            assert abs(row[name] - getattr(CZ, name)) < 4.5 * row[f"{name}_std"], name


def test_a_round_of_all_layers_is_one_job_of_a_batch(tmp_path, capsys):
    assert_right(result := sweep(service := Service(), tmp_path))
    assert [job.session for job in service.sent] == service.closed * 2 == ["batch-1"] * 2
    assert (result.jobs, result.seconds) == (2, pytest.approx(service.bill, rel=0.03))
    assert result.gates["shots"].between(19_000, 20_000).all()
    assert all(20 < job.options["max_execution_time"] < 60 for job in service.sent)
    cost, first, _ = capsys.readouterr().err.splitlines()[-3:]
    assert cost.startswith("This sweep takes about 14 s, in 2 jobs") and "600 s left" in cost
    assert first == "Job job-0 is sent, and waits for the device."
    refreshed = qspe.refresh(sampler=service.chip, store=tmp_path)
    assert (refreshed.jobs, len(service.sent)) == (1, 3)


@pytest.mark.slow
@pytest.mark.parametrize(("seconds", "jobs"), [(None, 8), (25, 5)])
def test_the_default_design_costs_what_was_planned(tmp_path, seconds, jobs):
    given = {"sampler": (service := Service()).chip, "pairs": PAIRS, "seconds": seconds}
    plan = qspe.plan({"device": DEVICE}, **given)
    assert (plan.seconds_left, service.sent) == (600, [])
    assert_right(sweep(service, tmp_path, {}, seconds=seconds))
    assert plan.jobs == len(service.sent) == jobs
    assert 0.93 * plan.seconds < service.bill < min(1.02 * plan.seconds, seconds or 150)


@pytest.mark.slow
def test_a_proof_is_one_job_and_costs_what_it_says(tmp_path):
    assert_right(sweep(service := Service(), tmp_path, {}, seconds=25))
    jobs, bill = len(service.sent), service.bill
    proved = qspe.prove(sampler=service.chip, store=tmp_path, pairs=PAIRS, seed=1)
    assert list(proved.proofs["verdict"]) == ["confirmed"] * len(PAIRS)
    assert proved.jobs == len(service.sent) - jobs == 1
    assert proved.seconds == pytest.approx(service.bill - bill, rel=0.1)


def test_a_run_that_is_over_the_quota_is_refused(tmp_path):
    with pytest.raises(qspe.QspeError, match=r"about 14 s .* has 12 s left; --seconds caps it"):
        sweep(service := Service(quota=12), tmp_path)
    assert not service.sent
    assert sweep(service, tmp_path, seconds=12).published
    assert service.bill < 12


@pytest.mark.slow
def test_a_failed_poll_and_a_long_wait_for_the_chip_cost_no_second_job(tmp_path):
    def state(job):
        if job.number or job.polls > 170:
            return DONE
        if job.polls in (2, 3, 9):
            raise RequestsApiError("Connection reset by peer", -1)
        return {"status": "Running"}  # For about 17 s.

    gates = QUICK | {"phase_model_share": 0}
    assert_right(sweep(service := Service(state), tmp_path, gates, {"timeout": 14, "retries": 0}))
    assert [job.is_cancelled for job in service.sent] == [False]


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        ({"status": "Cancelled"}, "job job-0 was cancelled"),
        ({"status": "Cancelled", "reason": "Ran too long", "reason_code": 1305}, "too long"),
        ({"status": "Failed", "reason": "No such gate", "reason_code": 1517}, "No such gate"),
    ],
)
def test_a_job_that_was_stopped_or_refused_ends_the_run(tmp_path, state, cause):
    with pytest.warns(UserWarning, match=cause), pytest.warns(qspe.RejectedRun):
        sweep(service := Service(lambda job: state), tmp_path)
    assert len(service.sent) == 1


def test_bad_credentials_are_tried_once(tmp_path):
    service, tries = Service(), []

    def refuse(**_):
        tries.append(1)
        raise IBMRuntimeError("Failed to run program: '401 Client Error: Unauthorized'")

    service._run = refuse
    with pytest.warns(UserWarning, match="Unauthorized"), pytest.warns(qspe.RejectedRun):
        sweep(service, tmp_path)
    assert len(tries) == 1


def test_a_job_that_the_provider_lost_is_sent_again(tmp_path):
    lost = {"status": "Failed", "reason": "Internal error", "reason_code": 9999}
    assert_right(
        result := sweep(service := Service(lambda x: DONE if x.number else lost), tmp_path)
    )
    assert len(service.sent) == result.jobs == 3


def open_session():
    Session(SERVICES[-1].chip).__enter__()


def test_the_users_session_is_used_and_left_open(tmp_path):
    with Session((own := Service()).chip):
        sweep(own, tmp_path / "own")
        assert not own.closed
    SERVICES.append(booked := Service())
    sweep(booked, tmp_path / "booked", device={"acquire": f"{__name__}:open_session"})
    assert {job.session for each in (own, booked) for job in each.sent} == {"dedicated-1"}


def test_a_killed_run_collects_its_job_however_long_that_waited(tmp_path):
    def state(job):
        if job.number == 1 and not killed.exists():
            if not any(
                '"job-1"' in x.read_text() for x in tmp_path.glob("a/unfinished/*/job.json")
            ):
                return {"status": "Queued"}
            shutil.copytree(tmp_path / "a", killed, symlinks=True)
        return DONE

    killed = tmp_path / "killed"
    whole = sweep(service := Service(state), tmp_path / "a")
    (folder,), shift = Store(killed).unfinished.iterdir(), timedelta(hours=5)
    for path in folder.glob("counts-*"):
        table = files.read_loose_table(path, "counts")
        times = pa.array([t - shift for t in table["time"].to_pylist()], table["time"].type)
        path.write_bytes(
            files.encode(table.set_column(table.column_names.index("time"), "time", times))
        )
    with pytest.raises(qspe.QspeError, match=r"5\.0 hours old"):
        qspe.sweep(sampler=service.chip, store=killed, resume=True)
    job = json.loads((folder / "job.json").read_text())
    sent_at = (datetime.now(UTC) - shift).isoformat()
    files.write_record(
        folder / "job.json", {k: job[k] for k in ("id", "digest", "queued")} | {"sent_at": sent_at}
    )
    assert_right(resumed := qspe.sweep(sampler=service.chip, store=killed, resume=True))
    assert len(service.sent) == resumed.jobs == 2
    assert list(resumed.gates["zeta"]) == pytest.approx(list(whole.gates["zeta"]), abs=1e-6)


@pytest.mark.slow
def test_a_job_that_an_outage_leaves_behind_is_collected_and_counted_once(tmp_path):
    def cut_off(*_):
        if drops[0]:
            drops[0] -= 1
            raise RequestsApiError("Connection reset by peer", -1)
        return DONE

    service, drops = Service(cut_off), [10**6]
    service.job_cancel, gates = cut_off, QUICK | {"phase_model_share": 0}
    with pytest.warns(UserWarning, match="job-0 .* may still run"), pytest.warns(qspe.RejectedRun):
        sweep(service, tmp_path, gates, {"timeout": 14})
    with pytest.raises(qspe.QspeError, match="keeps the cap"):
        qspe.sweep(sampler=service.chip, store=tmp_path, resume=True, seconds=8)
    drops[0] = 1
    assert_right(result := qspe.sweep(sampler=service.chip, store=tmp_path, resume=True))
    assert len(service.sent) == result.jobs == 1


def test_a_billed_job_without_counts_counts_towards_a_resumed_runs_cap(tmp_path):
    too_long = {"status": "Cancelled", "reason": "Ran too long", "reason_code": 1305}
    service = Service(lambda job: DONE if job.number else too_long)
    with pytest.warns(UserWarning):
        sweep(service, tmp_path, seconds=15)
        result = qspe.sweep(sampler=service.chip, store=tmp_path, resume=True)
    assert service.bill < result.seconds < 15


def test_a_check_stops_at_the_quota(tmp_path, monkeypatch):
    service = Service(quota=4)
    monkeypatch.setattr(f"{__name__}.connect", lambda: service.chip, raising=False)
    device = DEVICE | {"sampler": f"{__name__}:connect", "pairs": PAIRS[:1]}
    with pytest.raises(qspe.QspeError, match=r"check stopped after 2\.\d s. The cap of 4 s"):
        check_command({"device": device}, None, Store(tmp_path))
    assert service.bill < 4
