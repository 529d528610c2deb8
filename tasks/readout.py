"""Each pair's confusion matrix."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from qspe.schemas.tables import Row
from qspe_core.counts import Counts
from qspe_core.readout import confusion_matrix, readout_errors

_STATES = ("00", "01", "10", "11")


@task(cache_policy=NO_CACHE, persist_result=False)
def readout(experiment: str, counts: Counts) -> tuple[list[Row], list[Row]]:
    """Each pair's readout errors, and the rows of the readout table."""
    errors, table = [], []
    for pair, measured in counts.items():
        if not any(count.setting.kind == "readout" for count in measured):
            continue
        confusion = confusion_matrix(measured)
        a, b = readout_errors(confusion)
        errors.append({"pair": str(pair), "readout_error_a": a, "readout_error_b": b})
        for prepared, chances in zip(_STATES, confusion, strict=True):
            seen = {f"p{state}": chance for state, chance in zip(_STATES, chances, strict=True)}
            table.append(
                {"experiment": experiment, "pair": str(pair), "prepared": prepared, **seen}
            )
    return errors, table
