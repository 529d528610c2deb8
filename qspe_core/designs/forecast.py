"""What a design would spend and find on a typical pair, from the forward model alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qspe_core.circuits import Batch
from qspe_core.counts import Count, Counts, total_shots
from qspe_core.designs.base import Design
from qspe_core.fit.estimation import estimate
from qspe_core.gates import Angles, nominal_angles
from qspe_core.model import parameters as p
from qspe_core.model.forward import Model
from qspe_core.model.gate import from_angles
from qspe_core.pairs import Pair
from qspe_core.rounds import Rounds

_TYPICAL_ERRORS = Angles(theta=0.01, zeta=0.05, chi=0.05, gamma=0.05, phi=0.05)
_TYPICAL_READOUT = np.array([[0.994, 0.006], [0.025, 0.975]])
_GATE_NS, _PULSE_NS = 32, 25


@dataclass(frozen=True)
class Forecast:
    """For one layer. `circuit_seconds` is the time of the gates alone."""

    calls: int
    circuits: int
    shots: int
    circuit_seconds: float
    counts: Sequence[Count]
    gate: str

    @cached_property
    def std(self) -> Angles:
        return estimate(self.counts, self.gate).std


def forecast(design: Design) -> Forecast:
    angles = Angles(*np.add(nominal_angles(design.gate), _TYPICAL_ERRORS))
    truth = from_angles(angles, np.kron(_TYPICAL_READOUT, _TYPICAL_READOUT))
    truth[p.RELAXATION], truth[p.DEPHASING], truth[p.PULSE_ERROR] = 1.4e-3, 1e-3, 0
    if design.waits:
        cycles = getattr(design, "wait_ns", 0) / (_GATE_NS + _PULSE_NS)
        truth[p.DEPOLARIZING] = 0
        truth[p.DECOHERENCE] *= min(cycles, 300)
    pair, batches = Pair("q0", "q1"), []

    def expected(batch: Batch, round: int) -> Counts:
        batches.append(batch)
        settings = batch.settings[pair]
        chances = Model(settings, with_slopes=False)(truth)[0].clip(0, 1)
        edges = np.rint(batch.repetitions * chances.cumsum(axis=1) / chances.sum(axis=1)[:, None])
        outcomes = map(tuple, np.diff(edges, prepend=0).astype(int).tolist())
        return {pair: [Count(s, seen, round) for s, seen in zip(settings, outcomes, strict=True)]}

    counts = Rounds([pair]).run(lambda _, counts: design(counts), design.gate, expected)[pair]
    nanos = sum(
        c.shots * (c.setting.depth * ((c.setting.wait_ns or _GATE_NS) + _PULSE_NS) + 4 * _PULSE_NS)
        for c in counts
    )
    return Forecast(
        len(batches), len(counts), total_shots(counts), nanos * 1e-9, counts, design.gate
    )
