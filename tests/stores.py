"""Stores with chosen values, made without a sweep."""

from datetime import UTC, datetime, timedelta

from qspe.store.layout import Owner, Store
from qspe.store.merge import if_trusted
from qspe.store.publication import publish
from qspe.store.runs import RunWriter
from qspe_core import Count, UniformDesign
from qspe_core.gates import ANGLES
from qspe_core.pairs import Pair

STDS = {f"{angle}_std": 1e-4 for angle in ANGLES}


def publish_angles(
    path, angles, gate="cz", hours_ago=0, device="fridge", simulated=False, **columns
):
    """Publish {pair's name: Angles, or None for a failure}, valid for a day, with any `columns`."""
    store, owner = Store(path), Owner(device, gate, simulated)
    time = datetime.now(UTC) - timedelta(hours=hours_ago)
    measured = [Count(s, (1, 2, 3, shots), 1, time) for s, shots in UniformDesign()([])]
    counts = dict.fromkeys(map(Pair.parse, angles), measured)
    good = {"status": "ok", "reasons": [], "reason_codes": []}
    values = [
        good
        | found._asdict()
        | {std: size for std, size in STDS.items() if getattr(found, std[:-4]) is not None}
        | columns
        if found
        else {"status": "failed", "reasons": ["Dead."], "reason_codes": ["readout"]}
        for found in angles.values()
    ]
    with store.locked(owner):
        run = RunWriter(store, owner, {"command": "import"})
        run.begin()
        run.save("gates", counts)
        common = run.origin(measured, 24).row() | {"attempted_at": time, "acknowledged": False}
        common |= {"gate": gate, "device": device, "simulated": simulated}
        rows = [
            {"pair": str(pair), "qubit_a": pair.a, "qubit_b": pair.b} | common | own
            for pair, own in zip(counts, values, strict=True)
        ]
        tables = {"gates": list(map(if_trusted, rows))}
        folder = run.finish(tables | {"crosstalk": []}, [])
        publish(store, run.id, tables | {"crosstalk": []})
        run.close()
    return folder, counts
