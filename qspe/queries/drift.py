"""How the qubits' phases have moved, and what that costs between two refreshes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import sqrt
from statistics import fmean
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qspe.schemas.records import Row
from qspe_core.gates import Array, idle_phase, wrap
from qspe_core.pairs import Pair

#: What changes across these commands is no drift.
_NEW_PULSE, _MOVES_PHASES = ("retune", "invalidate"), ("apply", "restore", "rollback")
#: A Z that is off by x on one of two qubits costs x²/5 of infidelity.
ERROR_OF_A_Z = 0.2
#: A mean square under so many of its standard errors is no drift.
_CLEAR_STDS = 3
_COLUMNS = ("zeta", "chi", "gamma", "theta", "phi")


class Changes(NamedTuple):
    """Of a pair's two qubits' phases in a cycle [change, qubit], and each one's variance."""

    hours: Array
    radians: Array
    variances: Array

    @property
    def excess(self) -> Array:
        """The squares, beyond what the error bars explain."""
        return self.radians**2 - self.variances[:, None]


class Track:
    """One pair's measurements, from its rows of the history."""

    def __init__(self, rows: pa.Table) -> None:
        self.pair, gates = rows["pair"][0].as_py(), np.array(rows["gate"].to_pylist())
        times = pc.coalesce(rows["phases_measured_at"], rows["measured_at"]).cast(pa.int64())
        hours = times.to_numpy() / 3.6e9
        found = {k + x: rows[k + x].to_numpy() for k in _COLUMNS for x in ("", "_std")}
        # A full swap has its qubits' difference of phase in χ.
        apart = "chi" if idle_phase(gates[-1]) == "zeta" else "zeta"
        phases = np.column_stack([found[apart], -found[apart]]) - found["gamma"][:, None]
        variances = found[f"{apart}_std"] ** 2 + found["gamma_std"] ** 2
        commands = rows["command"].to_pylist()
        new_pulse = np.isin(commands, _NEW_PULSE) | (gates != np.roll(gates, 1))
        is_new = hours > np.fmax.accumulate(np.r_[-np.inf, hours[:-1]])
        kept = is_new & np.isfinite(variances + phases.sum(axis=1))
        self.hours, self._phases, self._variances = hours[kept], phases[kept], variances[kept]
        self._epochs = np.cumsum(new_pulse | np.isin(commands, _MOVES_PHASES))[kept]
        is_last_pulse = np.cumsum(new_pulse) == new_pulse.sum()
        self._angles = {k: x[is_last_pulse & np.isfinite(x)] for k, x in found.items()}

    def changes(self, apart: int = 1) -> Changes:
        """Between measurements that are so many `apart`, with nothing done to the gate between."""
        old, new = slice(-apart), slice(apart, None)
        steady = self._epochs[old] == self._epochs[new]
        return Changes(
            (self.hours[new] - self.hours[old])[steady],
            np.angle(np.exp(1j * (self._phases[new] - self._phases[old])))[steady],
            (self._variances[new] + self._variances[old])[steady],
        )

    def net_change(self, angle: str) -> float | None:
        """Since the pair's pulse was last changed, if it has been measured again."""
        values = self._angles[angle]
        return float(wrap(values[-1] - values[0])) if len(set(values)) > 1 else None


def tracks_of(history: pa.Table) -> list[Track]:
    gates = history.filter(pc.equal(history["table"], "gates")).sort_by("pair")
    starts = np.unique(gates["pair"].to_numpy(), return_index=True, return_counts=True)[1:]
    return [Track(gates.slice(*each)) for each in zip(*starts, strict=True)]


def pair_drifts(tracks: Sequence[Track]) -> list[Row]:
    """The fastest first."""
    rows = []
    for track in tracks:
        if len((changes := track.changes()).hours):
            rows.append(
                {"pair": track.pair, "measurements": len(track.hours)}
                | _drift(changes.excess.mean(axis=1), changes.variances, changes.hours)
                | {"largest_step": float(abs(changes.radians).max())}
                | {f"{angle}_change": track.net_change(angle) for angle in ("theta", "phi")}
            )
    return sorted(rows, key=lambda row: -row["drift"])


def qubit_drifts(tracks: Sequence[Track]) -> list[Row]:
    """Over all of a qubit's pairs. The fastest first."""
    found = defaultdict(list)
    for track in tracks:
        if len((changes := track.changes()).hours):
            for qubit, excess in zip(Pair.settled(track.pair).names, changes.excess.T, strict=True):
                found[qubit].append((excess, changes.variances, changes.hours))
    rows = [
        {"qubit": qubit, "pairs": len(own)} | _drift(*map(np.concatenate, zip(*own, strict=True)))
        for qubit, own in found.items()
    ]
    return sorted(rows, key=lambda row: -row["drift"])


def _drift(squares: Array, variances: Array, hours: Array) -> Row:
    is_clear = squares.sum() > _CLEAR_STDS * sqrt(2 * np.sum(variances**2))
    step, between = sqrt(fmean(squares)) if is_clear else 0.0, fmean(hours)
    return {"drift": step / sqrt(between), "step": step, "step_hours": between}


def refresh_hours(tracks: Sequence[Track], errors: Sequence[float]) -> list[Row]:
    """For each mean error a gate, the time between refreshes; none if no drift shows.

    The chip's mean squared change is measured against the time apart. Outside the times that the
    store has, it is taken to grow as in a random walk, and the answer is `extrapolated`.
    """
    lags, squares = np.reshape(sorted(_mean_squares(tracks)), (-1, 2)).T
    if not len(lags):
        return []
    times = np.geomspace(lags[0] * 1e-6, lags[-1] * 1e4, 2000)
    squares = np.maximum.accumulate(squares)
    inside = np.exp(np.interp(np.log(times), np.log(lags), np.log(squares)))
    growth = inside * times / times.clip(lags[0], lags[-1])
    means = ERROR_OF_A_Z * np.cumsum(growth * np.gradient(times)) / times
    hours = np.interp(errors, means, times).tolist()
    return [
        {"error": error, "hours": own, "extrapolated": not lags[0] <= own <= lags[-1]}
        for error, own in zip(errors, hours, strict=True)
    ]


def _mean_squares(tracks: Sequence[Track]) -> Iterator[tuple[float, float]]:
    """A time apart for each octave, with the two qubits' squared changes summed."""
    most = max((len(track.hours) for track in tracks), default=0)
    each = [t.changes(2**k) for t in tracks for k in range((most // 2).bit_length())]
    if not each:
        return
    hours, radians, variances = map(np.concatenate, zip(*each, strict=True))
    squares = Changes(hours, radians, variances).excess.sum(axis=1)
    octaves = np.log2(hours / 1.5).round()  # So an hour and a day are each in the middle of one.
    for own in (octaves == octave for octave in np.unique(octaves)):
        noise = 2 * sqrt(np.sum(variances[own] ** 2)) / own.sum()
        if (mean := squares[own].mean()) > _CLEAR_STDS * noise:
            yield hours[own].mean(), mean
