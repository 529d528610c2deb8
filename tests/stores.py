"""Stores with chosen values, made without a sweep."""

from datetime import UTC, datetime, timedelta

from qspe.experiments import GATES
from qspe.schemas.records import columns
from qspe.store.layout import Owner, Store
from qspe.store.publication import current_state, rows_of, with_measurements, write_snapshot
from qspe.store.runs import RunWriter
from qspe.store.tables import schema_of
from qspe_core import Count, UniformDesign
from qspe_core.gates import ANGLES
from qspe_core.pairs import Pair

STDS = {f"{angle}_std": 1e-4 for angle in ANGLES}
FAILED = {"status": "failed", "reasons": ["Dead."], "reason_codes": ["readout"]}


def measurement(pair="q0-q1", time=None, codes=(), experiment="gates", table="gates", **values):
    """A trusted one, valid for a day, and flagged with any `codes`."""
    pair, time = Pair.parse(pair), time or datetime.now(UTC)
    return (
        dict.fromkeys(schema_of("measurements").names)
        | {"table": table, "experiment": experiment, "run_id": "run", "shots": 0, "gate": "cz"}
        | {"pair": str(pair), "qubit_a": pair.a, "qubit_b": pair.b}
        | dict.fromkeys(("measured_at", "attempted_at"), time)
        | dict.fromkeys(("valid_until", "phases_valid_until"), time + timedelta(days=1))
        | {"status": "flagged" if codes else "ok", "reason_codes": list(codes)}
        | {"reasons": [f"It has {code}." for code in codes]}
        | values
    )


def publish(store, run, measurements):
    folder = run.finish(
        {"measurements": measurements} | rows_of(with_measurements({}, measurements)), []
    )
    state = with_measurements(current_state(store), measurements)
    write_snapshot(store, run.id, state, "sweep")
    run.close()
    return folder


def publish_angles(
    path, angles, gate="cz", hours_ago=0, device="fridge", simulated=False, own_gate=None, **values
):
    """Publish {pair's name: Angles, or None for a failure}, with any other columns' `values`."""
    store, owner = Store(path), Owner(device, gate, simulated)
    time = datetime.now(UTC) - timedelta(hours=hours_ago)
    measured = [Count(s, (1, 2, 3, shots), 1, time) for s, shots in UniformDesign()([])]
    counts = dict.fromkeys(map(Pair.parse, angles), measured)
    with store.locked(owner):
        run = RunWriter(store, owner, {"command": "import"})
        run.begin()
        run.save("gates", counts)
        common = {
            "gate": own_gate or gate,
            "device": device,
            "simulated": simulated,
            "run_id": run.id,
        }
        rows = []
        for pair, found in angles.items():
            if not found:
                rows.append(measurement(pair, time, **common, **FAILED))
                continue
            stds = {std: x for std, x in STDS.items() if getattr(found, std[:-4]) is not None}
            own = common | found._asdict() | stds | values
            rows.append(measurement(pair, time, **own))
            for further in GATES.swept[1:]:
                if {each.name for each in columns(further.result)} & own.keys() - {*ANGLES, *STDS}:
                    rows.append(measurement(pair, time, **own | {"experiment": further.name}))
        return publish(store, run, rows), counts
