"""Each pair's fidelity by depth, and the rate of its decay."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from qspe.schemas.tables import Row
from qspe_core.counts import Counts
from qspe_core.fit.depolarizing import fit_decay


@task(cache_policy=NO_CACHE, persist_result=False)
def depolarizing(counts: Counts) -> tuple[list[Row], list[Row]]:
    """Each pair's rate, and the rows of the depths table."""
    rates, table = [], []
    for pair, measured in counts.items():
        if decay := fit_decay(measured):
            name = {"pair": str(pair)}
            rates.append(
                name | {"depolarizing_rate": decay.rate, "depolarizing_rate_std": decay.rate_std}
            )
            points = zip(decay.depths, decay.fidelities, decay.fidelity_stds, strict=True)
            table += [name | {"depth": d, "fidelity": f, "fidelity_std": s} for d, f, s in points]
    return rates, table
