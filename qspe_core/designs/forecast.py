"""What a design would spend and find on a typical pair, from the forward model alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from qspe_core.batches import Batch
from qspe_core.circuits import Durations
from qspe_core.counts import Count, Counts, Hint, Request, Setting
from qspe_core.designs.base import Design
from qspe_core.designs.rounds import run_design
from qspe_core.fit.gate.estimation import estimate
from qspe_core.fit.gate.result import Fit
from qspe_core.fit.leakage.scan import ScanPoint
from qspe_core.fit.ramsey.fringes import Spacing, azimuth
from qspe_core.gates import Angles, Array, nominal_angles
from qspe_core.model import parameters as p
from qspe_core.model.forward import Model
from qspe_core.model.gate import from_angles
from qspe_core.model.leakage import Losses, partner_stays
from qspe_core.pairs import Pair
from qspe_core.preparation import product_state
from qspe_core.trains import Train

_TYPICAL_ERRORS = Angles(theta=0.01, zeta=0.05, chi=0.05, gamma=0.05, phi=0.05)
_TYPICAL_READOUT = np.array([[0.994, 0.006], [0.025, 0.975]])
_TYPICAL_LEAKAGE, _TYPICAL_LOSSES = 1e-3, Losses(0.005, 0.003, 0.004, 0.006)
_TYPICAL_T2_NS, _TYPICAL_DEPOLARIZING = 25_000, 0.005
_DURATIONS, _LAST_NIGHT = Durations(), Hint(0.0, 0.98)
#: The chances [circuit, outcome] of some settings.
Prediction = Callable[[Sequence[Setting | Train]], Array]


@dataclass(frozen=True)
class Forecast:
    """The counts that a typical pair would give."""

    counts: Sequence[Count]
    fits: Sequence[Fit]
    gate: str

    @property
    def rounds(self) -> list[list[Request]]:
        return [
            [Request(count.setting, count.shots) for count in own]
            for _, own in groupby(self.counts, lambda count: count.round)
        ]

    @cached_property
    def std(self) -> Angles:
        return estimate(self.counts, self.gate, fits=self.fits).std


def typical_fringes(settings: Sequence[Setting | Train]) -> Array:
    """Of the timing design, on a perfect CZ."""
    rows = []
    for setting in settings:
        qubit, train = setting.prep.index("+"), Spacing.of(setting.circuit)
        partner, gates = int(setting.prep[1 - qubit]), train.depth * train.has_gate
        fading = setting.circuit.nanos(_DURATIONS) / _TYPICAL_T2_NS + gates * _TYPICAL_DEPOLARIZING
        zero = (
            1 + np.exp(-fading) * np.cos(azimuth(setting.circuit, qubit) + np.pi * gates * partner)
        ) / 2
        rows.append(_read(qubit, [zero, 1 - zero], np.eye(2)[partner]))
    return np.array(rows)


def typical_leak(settings: Sequence[Setting | Train]) -> Array:
    """Of the leakage design, on a gate that leaks into level 2 of qubit a."""
    qubits, depths, axes, paired = np.array([ScanPoint.of(s.circuit) for s in settings]).T
    angles, steps = _TYPICAL_LEAKAGE**0.5 * (qubits == 0), np.array([axes * (1 - paired), axes])
    each = zip(qubits, partner_stays(angles, steps, depths, _TYPICAL_LOSSES), strict=True)
    return np.array([_read(qubit, [0, 1], [1 - up, up]) for qubit, up in each])


def _read(qubit: int, own: Sequence[float], partner: Sequence[float] | Array) -> Array:
    both = np.outer(own @ _TYPICAL_READOUT, partner @ _TYPICAL_READOUT)
    return (both.T if qubit else both).ravel()


def _typical_trains(design: Design) -> Prediction:
    angles = Angles(*np.add(nominal_angles(design.gate), _TYPICAL_ERRORS))
    truth = from_angles(angles, np.kron(_TYPICAL_READOUT, _TYPICAL_READOUT))
    truth[p.RELAXATION], truth[p.DEPHASING], truth[p.PULSE_ERROR] = 1.4e-3, 1e-3, 0
    if design.waits:
        cycles = getattr(design, "wait_ns", 0) / sum(_DURATIONS)
        truth[p.DEPOLARIZING] = 0
        truth[p.DECOHERENCE] *= min(cycles, 300)

    def predict(settings: Sequence[Setting | Train]) -> Array:
        trains = [s if isinstance(s, Train) else product_state(s.kind, s.prep) for s in settings]
        return Model(trains, with_slopes=False)(truth)[0]

    return predict


def forecast(design: Design, predict: Prediction | None = None) -> Forecast:
    """By default, of a design whose counts the likelihood fits."""
    pair, predict = Pair("q0", "q1"), predict or _typical_trains(design)

    def expected(batch: Batch) -> Counts:
        settings = batch.settings[pair]
        chances = predict(settings).clip(0, 1)
        edges = np.rint(batch.repetitions * chances.cumsum(axis=1) / chances.sum(axis=1)[:, None])
        outcomes = map(tuple, np.diff(edges, prepend=0).astype(int).tolist())
        return {pair: [Count(s, seen) for s, seen in zip(settings, outcomes, strict=True)]}

    hint = _LAST_NIGHT if getattr(design, "knows_peak", False) else None
    return Forecast(*run_design(design, pair, expected, hint), design.gate)
