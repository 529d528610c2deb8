"""One pair's angles."""

from collections.abc import Sequence

from prefect import task
from prefect.cache_policies import NO_CACHE

from qspe.opaque import Opaque
from qspe.schemas.config import Config
from qspe.schemas.tables import Row
from qspe_core.compensation import coherent_error, retune_error
from qspe_core.counts import CHOSEN, Count
from qspe_core.fit import estimation
from qspe_core.gates import idle_phase


@task(task_run_name="{pair}", cache_policy=NO_CACHE, persist_result=False)
def estimate(pair: str, work: Opaque[tuple[Sequence[Count], Config]]) -> Row:
    counts, config = work.value
    gate = config.device.gate
    result = fitted = estimation.estimate(counts, gate)
    if config.protocol.estimator != "likelihood":
        result = estimation.estimate(counts, gate, config.protocol.estimator)
    angles = result.angles
    if idle := idle_phase(gate):  # The errors do not depend on it, and it may be NaN.
        angles = angles._replace(**{idle: 0.0})
    coherent, left = coherent_error(angles, gate), retune_error(angles, gate)
    return {
        "pair": pair,
        **result.angles._asdict(),
        **{f"{name}_std": std for name, std in result.std._asdict().items()},
        "reduced_chi2": result.reduced_chi2,
        "degrees_of_freedom": result.degrees_of_freedom,
        "zeta_drift": result.zeta_drift,
        "frame_step": result.frame_step,
        "frame_step_std": result.frame_step_std,
        "circuit_error": result.circuit_error,
        "disagreement": result.disagreement,
        "contrast": result.contrast,
        # Circuits that someone else chose need not determine every angle.
        "partial": any(count.setting.prep == CHOSEN for count in counts),
        "gate_error": coherent + result.incoherent_error,
        "compensable_error": max(coherent - left, 0.0),
        "retune_error": left,
        "incoherent_error": result.incoherent_error,
        # A formula that reads low must not hide a gate that is out of limits.
        "fitted_theta": fitted.angles.theta,
    }
