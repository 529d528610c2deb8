"""Each public function says which argument is of the wrong kind."""

import cirq
import pytest

import qspe
import qspe_core
from qspe_core import Angles
from tests.stores import publish_angles

A, B = cirq.LineQubit.range(2)
CALLS = {
    "circuit is str": lambda s: qspe.compensate("cz q0, q1", s),
    "circuit is GateOperation": lambda s: qspe.compensate([cirq.FSimGate(0, 1)(A, B)], s),
    "snapshot is str": lambda s: qspe.compensate(cirq.Circuit(), "qspe-store"),
    "snapshot is DataFrame": lambda s: qspe.noise_properties(s.gates),
    "base is int": lambda s: qspe.noise_properties(s, 3),
    "backend is str": lambda s: qspe.compensate(cirq.Circuit(), s, backend="ibm_fez"),
    "store is int": lambda s: qspe.load(3),
    "store is Snapshot": lambda s: qspe.history(s),
    "since is float": lambda s: qspe.history(s.store.root, since=7.0),
    "run is int": lambda s: qspe.refit(1, store=s.store.root),
    "run is list": lambda s: qspe.counts([], store=s.store.root),
    "config is Simulator": lambda s: qspe.sweep(cirq.Simulator()),
    "wait is str": lambda s: qspe.sweep(store=s.store.root / "new", wait="1h"),
    "progress is bool": lambda s: qspe.sweep(store=s.store.root / "new", progress=True),
    "counts is dict": lambda s: qspe.import_counts({}),
    "plan is int": lambda s: qspe.import_counts("counts.json", plan=1),
    "counts is {}": lambda s: qspe_core.estimate({}),
    "design is <class": lambda s: qspe_core.measure(
        cirq.Simulator(), A, B, qspe_core.UniformDesign
    ),
    "a and b are 0 and 1": lambda s: qspe_core.measure(
        cirq.Simulator(), 0, 1, qspe_core.UniformDesign()
    ),
}


@pytest.mark.parametrize("message", CALLS)
def test_the_cause_is_named(tmp_path, message):
    publish_angles(tmp_path, {"q0-q1": Angles(phi=3.0)})
    with pytest.raises(TypeError) as error:
        CALLS[message](qspe.load(tmp_path))
    assert str(error.value).startswith(message)


@pytest.mark.parametrize(
    "url", ["s3://bucket/fridge", "https://lab.example/store", "file:///store"]
)
def test_a_url_is_no_store(url):
    with pytest.raises(qspe.QspeError, match=r"no .*:// URL"):
        qspe.sweep(store=url)
