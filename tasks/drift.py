"""Comparing each pair with its history."""

from collections.abc import Sequence

from prefect import task
from prefect.cache_policies import NO_CACHE

from qspe.schemas.operations import Drift
from qspe.schemas.tables import ANGLES, Row
from qspe.store.history import recent_readings, to_reading
from qspe.store.layout import Store
from qspe_core.gates import SYMBOLS, Angles
from qspe_core.jumps import largest_jump


@task(cache_policy=NO_CACHE, persist_result=False)
def drift(rows: Sequence[Row], store: Store, usual: Drift) -> list[Row]:
    """The rows, each with its largest jump from the values that came before its counts."""
    history = recent_readings(store)
    phase = usual.phase_wander
    wander = Angles(usual.theta_wander, phase, phase, phase, usual.phi_wander)

    def compare(row: Row) -> Row:
        past = [old for time, old in history[row["pair"]].items() if time < row["measured_at"]]
        if not past or not any(angle in row for angle in ANGLES):
            return row
        jump = largest_jump(past, to_reading(row), wander)
        return row | {
            "jump": jump.severity,
            "jumped": f"{SYMBOLS[jump.angle]} by {jump.change:+.4f}",
        }

    return list(map(compare, rows))
