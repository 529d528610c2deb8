"""One pair's angles."""

from collections.abc import Sequence

from prefect import task
from prefect.cache_policies import NO_CACHE

from qspe.opaque import Opaque
from qspe.schemas.config import Config
from qspe.schemas.tables import Row
from qspe_core import estimation
from qspe_core.compensation import coherent_error, retune_error
from qspe_core.counts import Count


@task(task_run_name="{pair}", cache_policy=NO_CACHE, persist_result=False)
def estimate(pair: str, work: Opaque[tuple[Sequence[Count], Config]]) -> Row:
    counts, config = work.value
    gate = config.device.gate
    result = fitted = estimation.estimate(counts, gate)
    if config.protocol.estimator != "likelihood":
        result = estimation.estimate(counts, gate, config.protocol.estimator)
    coherent, left = coherent_error(result.angles, gate), retune_error(result.angles, gate)
    return {
        "pair": pair,
        **result.angles._asdict(),
        **{f"{name}_std": std for name, std in result.std._asdict().items()},
        "reduced_chi2": result.reduced_chi2,
        "degrees_of_freedom": result.degrees_of_freedom,
        "zeta_drift": result.zeta_drift,
        "gate_error": coherent + result.incoherent_error,
        "compensable_error": max(coherent - left, 0.0),
        "retune_error": left,
        "incoherent_error": result.incoherent_error,
        # A formula that reads low must not hide a gate that is out of limits.
        "fitted_theta": fitted.angles.theta,
    }
