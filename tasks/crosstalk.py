"""The idle coupling of two qubits."""

from collections.abc import Sequence
from dataclasses import asdict

from prefect import task
from prefect.cache_policies import NO_CACHE

from qspe.opaque import Opaque
from qspe.schemas.config import Config
from qspe.schemas.tables import Row
from qspe_core.counts import Count
from qspe_core.fit.coupling import estimate_coupling


@task(task_run_name="crosstalk-{pair}", cache_policy=NO_CACHE, persist_result=False)
def crosstalk(pair: str, work: Opaque[tuple[Sequence[Count], Config]]) -> Row:
    counts, config = work.value
    expected = config.crosstalk.detuning_hz.get(pair, 0.0) if config.crosstalk else 0.0
    return {"pair": pair, **asdict(estimate_coupling(counts, expected))}
