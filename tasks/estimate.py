"""One pair's angles."""

from collections.abc import Sequence

from prefect import task
from prefect.cache_policies import NO_CACHE

from qspe.schemas.config import Config
from qspe.schemas.tables import Row
from qspe_core import estimation
from qspe_core.counts import Count


@task(task_run_name="{pair}", cache_policy=NO_CACHE, persist_result=False)
def estimate(pair: str, counts: Sequence[Count], config: Config) -> Row:
    try:
        result = estimation.estimate(counts, config.device.gate, config.protocol.estimator)
    except ValueError as error:  # Counts that no gate explains are data, not a bug.
        return {"pair": pair, "error": f"No estimate: {error}."}
    return {
        "pair": pair,
        **result.angles._asdict(),
        **{f"{name}_std": std for name, std in result.std._asdict().items()},
        "reduced_chi2": result.reduced_chi2,
    }
