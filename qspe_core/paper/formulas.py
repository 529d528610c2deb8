"""The paper's estimators on a pair's counts, with its readout and depolarizing corrections."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from math import pi

import numpy as np

from qspe_core.counts import Count, pool
from qspe_core.gates import Array
from qspe_core.paper import peaks
from qspe_core.paper.fourier import fourier_estimate
from qspe_core.paper.intervals import interval_counting
from qspe_core.readout import confusion_matrix, correct_readout
from qspe_core.theory import omega_grid

#: Those of θ, ζ and χ that a formula gives, and their errors, by the names of `SwapEstimate`.
Values = dict[str, float]

_FILTER_WINDOW = 3


class _Signal:
    """h at each depth and ω of one kind of circuit, and the shots that a circuit is worth.

    Depolarizing turns p into αp + (1 − α)/4. The populations of 00 and 11 give α, more precisely
    than c_0 does, to which θ's own phase adds.
    """

    def __init__(self, counts: Sequence[Count], kind: str) -> None:
        settings, outcomes = pool(count for count in counts if count.setting.kind == kind)
        # A lab may give s = −1 or −i, and ω on any period.
        rows = {
            (s.prep.replace("minus", "plus"), s.depth, _in_period(s.omega)): index
            for index, s in enumerate(settings)
        }
        # The peak's angles must stay in a row, even across the period's end.
        points = list(dict.fromkeys(key[1:] for key in rows))
        points.sort(key=lambda point: point if kind == "qspe" else point[0])
        try:
            order = [[rows[prep, *point] for point in points] for prep in ("plus", "plus_i")]
            self.depths, self.omegas = (list(column) for column in zip(*points, strict=True))
        except (KeyError, ValueError):
            raise ValueError(f"the counts lack the {kind} circuits of this estimator") from None
        self.omegas = np.unwrap(self.omegas, period=pi).tolist()
        populations = correct_readout(outcomes[order], confusion_matrix(counts))
        same_depth = np.equal.outer(self.depths, self.depths)
        inside = same_depth @ populations[..., 1:3].sum(axis=-1).mean(axis=0) / same_depth.sum(1)
        # A product state has half of its weight outside the subspace, with or without noise.
        contrast = np.maximum(2 * inside - 1 if settings[0].is_entangled else inside, 1e-3)
        signs = np.array([-1 if s.prep.startswith("minus") else 1 for s in settings])[order]
        x, y = signs * (populations[..., 1] - populations[..., 2]) / (2 * contrast)
        self.values: Array = x + 1j * y
        worth = outcomes[order].sum(axis=-1) * contrast**2 / np.maximum(inside, 1e-3)
        self.shots = float(worth.mean())


def _in_period(omega: float) -> float:
    return round((omega + 1e-3) % pi - 1e-3, 9)


def _grid(counts: Sequence[Count]) -> _Signal:
    grid = _Signal(counts, "qspe")
    omegas = omega_grid(grid.depths[-1])
    if len(grid.omegas) != len(omegas) or not np.allclose(grid.omegas, omegas, atol=1e-4):
        raise ValueError("this estimator needs the uniform grid of ω at one depth")
    return grid


def _fourier(counts: Sequence[Count], window: int = 1) -> Values:
    grid = _grid(counts)
    return asdict(fourier_estimate(grid.values, grid.shots, window=window, skip_c0=True))


def _intervals(counts: Sequence[Count]) -> Values:
    grid = _grid(counts)
    # The entangler's errors move the c_k by more than sampling does. Ties are settled exactly.
    return asdict(interval_counting(grid.values, grid.shots, tolerance=0.05))


def _differentiation(counts: Sequence[Count]) -> Values:
    peak = _Signal(counts, "peak")
    if len(peak.depths) < 2 or np.any(np.diff(peak.depths) != 2):
        raise ValueError("this estimator needs peak circuits at depths d, d + 2, and so on")
    theta, std = peaks.peak_differentiation(peak.values, peak.shots)
    return {"theta": max(theta, 0.0), "theta_std": std}


def _fitting(counts: Sequence[Count]) -> Values:
    peak = _Signal(counts, "peak")
    accepted = peaks.peak_fitting(peak.values, peak.shots, peak.depths[0], peak.omegas)
    return {"theta": accepted[0], "theta_std": accepted[1]} if accepted else _fourier(counts)


def _regression(counts: Sequence[Count]) -> Values:
    grid, peak, start = _grid(counts), _Signal(counts, "peak"), _intervals(counts)
    fit = peaks.peak_regression(
        np.concatenate([grid.values, peak.values]),
        np.repeat([grid.shots, peak.shots], [len(grid.values), len(peak.values)]),
        grid.depths + peak.depths,
        grid.omegas + peak.omegas,
        (start["theta"], start["zeta"], start["chi"]),
    )
    return asdict(fit)


FORMULAS: dict[str, Callable[[Sequence[Count]], Values]] = {
    "fourier": _fourier,
    "moving_average": partial(_fourier, window=_FILTER_WINDOW),
    "peak_differentiation": _differentiation,
    "peak_fitting": _fitting,
    "peak_regression": _regression,
    "interval_counting": _intervals,
}
