"""The depolarizing rate, from the decay of the circuit fidelity with depth."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qspe_core.counts import Count, since_restart
from qspe_core.gates import Array
from qspe_core.preparation import BASIS_PREPS
from qspe_core.readout import confusion_matrix
from qspe_core.trains import Train


@dataclass(frozen=True)
class Decay:
    """The fidelity α at each depth, and the rate r of α(d) = α₀(1 − r)^d."""

    depths: tuple[int, ...]
    fidelities: tuple[float, ...]
    fidelity_stds: tuple[float, ...]
    rate: float
    rate_std: float


def _holds_one_excitation(setting: Train) -> bool:
    if setting.final is not None and (setting.final.angle_a or setting.final.angle_b):
        return False
    if setting.cycle.filler == "pulses":  # While qubit a is flipped, its decay fills |11⟩.
        return False
    return setting.prep in BASIS_PREPS[1:3] or setting.is_entangled


def circuit_fidelity(outcomes: Array, confusion: Array) -> tuple[float, float]:
    """α and its standard error, from circuits that should end in 01 or 10.

    Depolarizing puts (1 − α)/4 into 11. Relaxation cannot fill 11 but does drain it, which
    dividing by the mean number of excitations undoes but for a term in (1 − α)².
    """
    shots, unmix = outcomes.sum(), np.linalg.pinv(confusion)
    seen = outcomes / shots
    both, excitations = unmix[:, 3], unmix @ [0, 1, 1, 2]
    mean = max(seen @ excitations, 1e-3)
    ratio = seen @ both / mean
    influence = (both - ratio * excitations) / mean
    # One more count of each outcome keeps the error finite when 11 is never seen.
    variance = (outcomes + 1) @ influence**2 / shots**2
    alpha = 1 - 4 * ratio
    if 0 < alpha < 0.99:
        alpha -= (1 - mean) * (1 + alpha + 2 * alpha * np.log(alpha) / (1 - alpha))
    return float(alpha), float(4 * np.sqrt(variance))


def fit_decay(counts: Sequence[Count]) -> Decay | None:
    """Regress log α on depth; None if the counts show no fidelity at two depths.

    Each way of preparing the state has its own α₀, so its errors do not pass for decay.
    """
    totals: dict[tuple, dict[int, Array]] = defaultdict(lambda: defaultdict(lambda: np.zeros(4)))
    for count in since_restart(counts):
        if count.shots and _holds_one_excitation(count.train):
            setting = count.train
            recipe = (
                setting.first is None,
                setting.second is None,
                setting.final is None,
                setting.prep in BASIS_PREPS,
            )
            totals[recipe][setting.depth] += count.outcomes
    confusion = confusion_matrix(counts)
    series = []
    for by_depth in totals.values():
        points = [(depth, *circuit_fidelity(row, confusion)) for depth, row in by_depth.items()]
        # The logarithm of a fidelity that is lost in its noise says nothing.
        points = [point for point in points if point[1] > 3 * point[2] > 0]
        if len(points) > 1:
            series.append(np.array(points).T)
    return _regress(series) if series else None


def _regress(series: list[Array]) -> Decay:
    covariance = spread = 0.0
    for depths, fidelities, stds in series:
        weights = (fidelities / stds) ** 2
        centred = depths - np.average(depths, weights=weights)
        covariance += np.sum(weights * centred * np.log(fidelities))
        spread += np.sum(weights * centred**2)
    survival = float(np.exp(covariance / spread))
    depths, fidelities, stds = np.hstack(series)
    rungs = np.unique(depths)
    weights = (depths == rungs[:, None]) / stds**2
    return Decay(
        depths=tuple(int(depth) for depth in rungs),
        fidelities=tuple((weights @ fidelities / weights.sum(axis=1)).tolist()),
        fidelity_stds=tuple((weights.sum(axis=1) ** -0.5).tolist()),
        rate=max(1 - survival, 0.0),
        rate_std=survival / float(np.sqrt(spread)),
    )
