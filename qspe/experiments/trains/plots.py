"""One pair's counts beside their fit."""

from collections.abc import Sequence

import numpy as np

from qspe.experiments.trains import swap_signal
from qspe.schemas.fits import StoredFit, fitted_model
from qspe.schemas.records import Row
from qspe_core.counts import Count, since_restart
from qspe_core.fit.gate.search import final_fit
from qspe_core.gates import Array
from qspe_core.model.fitted import FittedModel


def evidence(counts: Sequence[Count], gate: str, stored: Row | None = None) -> Row:
    """What the plots of a pair need. Counts that fit nothing are still shown, with the cause.

    Without the row of a `StoredFit`, as in runs of format 1, the counts are fitted again.
    """
    used = since_restart(counts)
    if not used:
        return {}
    # A circuit's bursts in one round are shown as one.
    keys = [(count.round, count.train) for count in used]
    circuits = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    merge = np.arange(len(circuits))[:, None] == [circuits[key] for key in keys]
    outcomes = merge @ np.array([count.outcomes for count in used])
    trains = [count for count in counts if count.shots and count.setting.kind != "short_wait"]
    found: Row = {"dropped": len(trains) - len(used)}
    fit: FittedModel | None
    try:
        stored = stored or StoredFit.of(final_fit(counts, gate)).row()
        fit = fitted_model(stored)
        expected = fit.predict([count.train for count in used], fit.drift)
        expected = merge @ (expected * [[count.shots] for count in used])
        if not np.isfinite(expected).all():
            raise ValueError("its predictions are not finite")
    except Exception as error:  # As in the run itself, this costs one pair, and the page says why.
        fit = None
        found["problem"] = f"{type(error).__name__}: {error}"
    if fit and stored:
        found |= {
            "reduced_chi2": stored["reduced_chi2"],
            "drifted": fit.drift is not None,
            "expected": [[round(n, 1 if n < 20 else None) for n in r] for r in expected.tolist()],
            "residuals": residuals(outcomes, expected).round(1),
        }
    curves = swap_signal.curves(used, fit)
    groups = sorted({(count.setting.kind, count.train.depth) for count in used})
    return found | {
        "groups": groups,
        "circuits": [groups.index((setting.kind, setting.depth)) for _, setting in circuits],
        "outcomes": outcomes,
        "curves": curves,
        "populations": swap_signal.populations(used, fit),
        "search": None if curves else swap_signal.search(used, gate, fit),
        "effect": swap_signal.swap_effect(used, gate, fit),
        "spectrum": swap_signal.spectrum(used, fit),
    }


def residuals(outcomes: Array, expected: Array) -> Array:
    """Measured minus fitted in σ: the signed root of the binomial deviance, fair to rare outcomes.

    Half a count is added to each side, as in the fit.
    """
    shots = outcomes.sum(axis=1, keepdims=True)
    seen, fitted = outcomes + 0.5, np.clip(expected, 0, shots) + 0.5
    sides = (seen, fitted), (shots + 1 - seen, shots + 1 - fitted)
    deviance = 2 * sum(a * np.log(a / b) for a, b in sides)
    return np.sign(seen - fitted) * np.sqrt(np.maximum(deviance, 0))
