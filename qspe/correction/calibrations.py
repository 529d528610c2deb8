"""A snapshot as it holds for a back end today."""

from copy import copy
from functools import cache

from qspe.backends.identity import identity_of
from qspe.errors import WrongType
from qspe.extras import is_qiskit_backend
from qspe.store import files
from qspe.store.publication import read_state
from qspe.store.snapshot import Snapshot


def for_backend(snapshot: Snapshot, backend: object) -> Snapshot:
    """A provider's calibration changes the pulses, so all that was measured under another ends."""
    if not (is_qiskit_backend(backend) or hasattr(backend, "run_sweep")):
        raise WrongType(f"backend is {type(backend).__name__}; give a Qiskit back end or a sampler")
    store, own = snapshot.store, copy(snapshot)
    own.backend = identity_of(backend, snapshot.backend)
    if not (now := own.backend.get("calibration")):
        return own

    @cache
    def calibration_of(run: str) -> str | None:
        return (files.read_manifest(store.runs / run).get("backend") or {}).get("calibration")

    own.outdated = {
        pair
        for (_, pair), (_, measurements) in read_state(store.snapshots / snapshot.id).items()
        for last in [
            m
            for m in measurements
            if m["experiment"] in ("gates", "phases") and m["status"] != "failed"
        ][-1:]
        if calibration_of(last["run_id"]) != now
    }
    return own
