"""Which chip a sampler is, which calibration it has, and what its qubits are called."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from qspe.errors import UsageError
from qspe.extras import is_a, is_qiskit_backend


def identity_of(sampler: Any, earlier: Mapping[str, str]) -> dict[str, str]:
    """What a run records of it, given what the store's last run did. Another chip is refused.

    `qubits` has the store's name for each of a Qiskit circuit's qubits. Where those can be numbered
    anew, `known` has the provider's names for the store's q0, q1 and so on.
    """
    found = {}
    if name := getattr(getattr(sampler, "processor", None), "processor_id", None):
        found = {"name": str(name)}
    elif is_qiskit_backend(sampler):
        found = {"name": str(sampler.name), "calibration": _calibration(sampler)}
        target = sampler.target
        found["dt_ns"] = f"{target.dt * 1e9:.9g}" if target.dt and "delay" in target else ""
        found |= _numbering(sampler, earlier.get("known", "").split())
    check_chip(found, earlier)
    return {key: value for key, value in found.items() if value}


def check_chip(found: Mapping[str, str], earlier: Mapping[str, str]) -> None:
    if earlier.get("name", found.get("name")) != found.get("name"):
        raise UsageError(
            f"the store holds results of {earlier['name']}, not of "
            f"{found.get('name', 'this sampler')}; each chip needs a store of its own"
        )


def _calibration(backend: Any) -> str:
    """IQM's and IBM's ids, or else the time of IBM's."""
    owners = backend, getattr(backend, "architecture", None)
    found = [
        getattr(x, name, None) for x in owners for name in ("calibration_set_id", "calibration_id")
    ]
    with suppress(Exception):  # IBM's object keeps what it fetched first, which must then do.
        if is_a(backend, "qiskit_ibm_runtime", "IBMBackend"):
            backend.properties(refresh=True)
    with suppress(AttributeError):
        found.append(backend.properties().last_update_date)
    return " ".join(map(str, filter(None, found)))


def _numbering(backend: Any, known: list[str]) -> dict[str, str]:
    """IQM numbers only the qubits that work, so each keeps the number that it had first."""
    width = backend.coupling_map.size() if backend.coupling_map else 0
    if not hasattr(backend, "index_to_qubit_name"):
        return {"width": str(width or "")}
    names = [str(backend.index_to_qubit_name(k)) for k in range(width or backend.num_qubits)]
    known = list(dict.fromkeys(known + names))
    qubits = [f"q{known.index(name)}" for name in names]
    return {"width": str(len(names)), "known": " ".join(known), "qubits": " ".join(qubits)}
