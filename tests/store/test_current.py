"""Which of a pair's measurements make its row."""

from datetime import UTC, datetime, timedelta
from itertools import permutations

import pytest

from qspe.experiments import CROSSTALK, GATES
from qspe.store.current import ACKNOWLEDGEMENT, WITHDRAWAL, current
from qspe.store.news import newly_bad
from qspe_core.gates import Angles
from tests.stores import FAILED, STDS, measurement

NOW = datetime.now(UTC)
GATE = Angles(0.01, 0.1, 1.0, 0.2, 3.1)._asdict() | STDS


def at(hour, experiment="gates", codes=(), **values):
    time, own = NOW + timedelta(hours=hour - 24), GATE if experiment != "leakage" else {}
    return measurement(
        time=time, codes=codes, experiment=experiment, run_id=f"{hour:02}", **own | values
    )


def row_of(*measurements, table=GATES):
    """They are published one at a time, so that each step has only what the last one kept."""
    kept = []
    for each in measurements:
        row, kept = current(table, kept, [each], NOW)
    return row


def test_counts_that_cannot_see_phi_keep_its_flag():
    flagged = at(0, codes=["phi_error"], phi=2.9)
    assert row_of(flagged, at(1, phi=None), at(2, phi=None))["reason_codes"] == ["phi_error"]
    assert row_of(flagged, at(1, phi=None), at(2))["status"] == "ok"


def test_only_a_newer_leakage_replaces_the_old_one_and_its_flag():
    before = at(0), at(0, "leakage", ["leakage"], leakage=0.01), at(1, theta=0.02)
    row = row_of(*before)
    assert (row["theta"], row["leakage"], row["reason_codes"]) == (0.02, 0.01, ["leakage"])
    assert row["measured_at"] - row["leakage_measured_at"] == timedelta(hours=1)
    failed = row_of(*before, at(1, "leakage", **FAILED))
    assert (failed["leakage"], failed["reason_codes"]) == (0.01, ["leakage", "no_leakage"])
    mended = row_of(*before, at(1, "leakage", leakage=0.001))
    assert (mended["leakage"], mended["status"]) == (0.001, "ok")


def test_the_order_of_publication_does_not_matter():
    every = [
        at(0, zeta=0.0),
        at(0, "leakage", ["leakage"], leakage=0.01),
        at(1),
        at(2, "phases", ["phases_moved"], zeta=0.6),
        at(3, **FAILED),
    ]
    first, *others = (row_of(*each) for each in permutations(every))
    assert (first["status"], first["zeta"]) == ("stale", pytest.approx(0.6))
    assert first["reason_codes"] == ["readout", "leakage", "phases_moved"]
    assert all(row == first for row in others)


def test_nothing_from_before_a_withdrawal_comes_back():
    old = at(0), at(0, "leakage", ["leakage"], leakage=0.01)
    withdrawn = *old, at(1, WITHDRAWAL, **FAILED)
    assert (row_of(*withdrawn, *old)["status"], row_of(*withdrawn, *old)["theta"]) == (
        "failed",
        None,
    )
    anew = row_of(*withdrawn, at(2), *old)
    assert (anew["status"], anew["leakage"]) == ("ok", None)


@pytest.mark.parametrize(("hertz", "holds"), [(82e3, True), (60e3, True), (200e3, False)])
def test_an_acknowledgement_ends_when_the_coupling_grows(hertz, holds):
    def coupling(hour, value, experiment="crosstalk"):
        own = {"table": "crosstalk", "coupling_hz": value, "coupling_hz_std": 700}
        return at(hour, experiment, ["coupling"], **own)

    seen = coupling(0, 80e3), coupling(0, 80e3, ACKNOWLEDGEMENT)
    old, new = row_of(*seen, table=CROSSTALK), row_of(*seen, coupling(1, hertz), table=CROSSTALK)
    assert (old["acknowledged"], new["acknowledged"]) == (True, holds)
    assert newly_bad(CROSSTALK, [old], [new]) == [new] * (not holds)
