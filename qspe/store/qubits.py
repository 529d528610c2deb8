"""The tables of qubits and of neighbours, which are drawn from the pairs' measurements."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from qspe.schemas.qubits import FLAGGED, QubitFigures
from qspe.schemas.records import Row
from qspe.store.current import Current
from qspe_core.pairs import qubit_order


def views(pairs: Sequence[Current]) -> dict[str, list[Row]]:
    return {
        "qubits": list(_qubits(m for each in pairs for m in each.measurements)),
        "neighbours": [row for each in pairs for row in _neighbours(each)],
    }


def _qubits(measurements: Iterable[Row]) -> Iterator[Row]:
    """Each figure is the newest that there is, with its flag. A failed pair's count too."""
    found = defaultdict(list)
    for each in sorted(measurements, key=lambda each: each["attempted_at"]):
        origin = {name: each.get(name) for name in ("run_id", "measured_at")}
        for own in each.get("qubits") or ():
            found[own["qubit"]].append(own | origin | {"valid_until": each["phases_valid_until"]})
    for qubit in sorted(found, key=qubit_order):
        row: Row = dict.fromkeys(QubitFigures.blank())
        flags: dict[str, str] = {}
        for own in found[qubit]:
            flags = {code: x for code, x in flags.items() if own[FLAGGED[code]] is None}
            flags |= zip(own["reason_codes"], own["reasons"], strict=True)
            is_dated = own["mean_detuning_hz"] is not None or row["mean_detuning_hz"] is None
            row |= {
                k: x
                for k, x in own.items()
                if x is not None and (is_dated or k in QubitFigures.blank())
            }
        status = "failed" if "readout" in flags else "flagged" if flags else "ok"
        yield row | {"status": status, "reasons": [*flags.values()], "reason_codes": [*flags]}


def _neighbours(pair: Current) -> list[Row]:
    source = _source(pair)
    origin = {name: source.get(name) for name in ("pair", "run_id", "measured_at")}
    return [own | origin for own in neighbours_of(pair)]


def neighbours_of(pair: Current) -> list[Row]:
    return _source(pair).get("neighbours", [])


def _source(pair: Current) -> Row:
    """The measurement that gave the pair its phases, so that the two always add up."""
    time = pair.row.get("phases_measured_at")
    own = (m for m in reversed(pair.measurements) if m["experiment"] in ("gates", "phases"))
    return next((m for m in own if m.get("neighbours") and m["measured_at"] == time), {})
