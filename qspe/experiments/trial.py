"""One layer's counts of a proof, against a pair's row."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import hypot, log10, nan, sqrt

import numpy as np

from qspe.experiments.gates.result import stored_angles
from qspe.schemas.proofs import ProofCurve
from qspe.schemas.records import Row, with_stds
from qspe_core.compensation import coherent_error, corrections, with_rotations
from qspe_core.counts import Count
from qspe_core.designs.proof import COMPENSATED, PLAIN
from qspe_core.fit.proof import randomized, returns
from qspe_core.fit.proof.curves import Group, by_depth, moments
from qspe_core.fit.proof.fringes import Phases, phases_by_depth
from qspe_core.fit.proof.scan import THETAS, chances_of, read_scans
from qspe_core.fit.trust import LIMIT_STDS
from qspe_core.gates import (
    ANGLES,
    SYMBOLS,
    Angles,
    Array,
    Measured,
    idle_phase,
    nominal_angles,
    swaps,
    wrap,
)
from qspe_core.model.swap_pull import STEPS, pull
from qspe_core.readout import confusion_matrix

_WAYS = PLAIN, COMPENSATED
#: A disagreement counts if it is over so many standard errors, and over its tolerance: that of
#: each qubit's phase, of their mean, and of φ. Those are about half of what a proof is to catch.
_STDS, _TOLERANCES, _THETA_TOLERANCE = 4.5, np.array([0.017, 0.017, 0.012, 0.025]), 0.002
#: A θ is contradicted if the scan gives it, and all within its tolerance, a smaller chance.
_LEAST_CHANCE = 3e-3
#: What a train's first and last pulses, and its unsettled tails, may add to a phase in all.
_ENDS = 0.02
#: What stands in for a θ and a leakage that the row lacks.
_USUAL_THETA, _USUAL_LEAKAGE = 0.02, 1e-3
#: Noise may be this many times the row's, since a layer's pairs dephase each other.
_MORE_NOISE = 2.0


@dataclass
class Trial:
    """Each of the `findings` is a disagreement over what is allowed, and its words."""

    counts: Sequence[Count]
    row: Row
    findings: list[tuple[float, str]] = field(default_factory=list)
    curves: list[ProofCurve] = field(default_factory=list)
    figures: Row = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.gate, self.confusion = self.row["gate"], confusion_matrix(self.counts)
        if not np.linalg.cond(self.confusion) < 10:
            raise ValueError("the readout does not tell the four states apart")
        self.nominal, own = nominal_angles(self.gate), stored_angles(self.row)
        best = with_rotations(own, *corrections(own, self.gate))
        # The layer's phases are in the Zs too, so a plain cycle is a compensated one without them.
        self.predicted = {PLAIN: with_rotations(best, *-self._mean_rotations()), COMPENSATED: best}
        self.noise = self.row["incoherent_error"]

    def groups(self, kind: str, way: str) -> list[Group]:
        return by_depth(self.counts, kind, way, self.confusion)

    def draw(self, plot: str, series: str, *columns: Array) -> None:
        x, y, std, *_ = (*(np.asarray(each, float).tolist() for each in columns), [])
        self.curves.append(ProofCurve(plot=plot, series=series, x=x, y=y, std=std))

    def _mean_rotations(self) -> Array:
        """[before or after the gate, qubit], in the deepest compensated circuit."""
        own = (count.setting for count in self.counts if count.setting.prep == COMPENSATED)
        circuit = max(own, key=lambda setting: setting.depth).circuit
        zs = [[op.arguments[0] for op in m] for m in circuit.moments if m[0].name == "z"]
        means = np.angle(np.exp(1j * np.reshape(zs, (circuit.depth, -1, 2))).mean(axis=0))
        return np.pad(means, ((2 - len(means), 0), (0, 0)))


def trial_of(counts: Sequence[Count], row: Row) -> Trial:
    trial = Trial(counts, row)
    measured, noise = (_by_randomized if swaps(trial.gate) else _by_trains)(trial)
    figures = trial.figures
    figures |= with_stds({"incoherent": noise})
    for way in _WAYS:
        figures[f"coherent_{way}"] = coherent_error(measured[way], trial.gate)
        figures[f"error_{way}"] = figures[f"coherent_{way}"] + noise.value
        curve = randomized.fidelity_curve(trial.groups("randomized", way), trial.nominal)
        figures |= with_stds({f"xeb_{way}": randomized.error_per_cycle(curve)})
        trial.draw("randomized", way, *curve)
        if trial.noise is not None and row["theta"] is not None:
            error = coherent_error(trial.predicted[way], trial.gate) + trial.noise
            error += (row["leakage"] or 0) / 4
            figures["error_predicted" + "_plain" * (way == PLAIN)] = error
            depths = np.arange(curve.x.max() + 1)
            trial.draw("randomized", way, depths, max(1 - error / 0.75, 0) ** depths)
    if predicted := figures.get("error_predicted"):
        allowed = _MORE_NOISE * predicted + _STDS * hypot(
            noise.std, row["incoherent_error_std"] or 0
        )
        words = f"noise causes an error of {noise.value:.2%} a cycle, not {trial.noise:.2%}"
        trial.findings.append((noise.value / allowed, words))
    return trial


def _by_trains(trial: Trial) -> tuple[dict[str, Angles], Measured]:
    """The plain and the compensated cycle of a gate that does not swap, and its noise."""
    nominal, theta = trial.nominal, _judge_scan(trial)
    excess, measured = wrap(trial.predicted[PLAIN].phi - nominal.phi), {}
    for way in _WAYS:
        found = phases_by_depth(trial.groups("fringes", way), nominal.phi, excess)
        a, b, common, phi = found[-1].values
        measured[way] = Angles(theta, (a - b) / 2, 0, -common - phi / 2, nominal.phi + phi)
        curve = returns.return_curve(trial.groups("returns", way))
        trial.draw("returns", way, *curve)
        if trial.noise is not None:
            depths = np.arange(0, curve.x.max() + 1, 2)
            line = returns.predicted_curve(trial.predicted[way], trial.noise, depths)
            trial.draw("returns", way, depths, line)
    depths, misses, stds = map(np.array, zip(*found, strict=True))
    misses -= [0, 0, 0, excess]
    for place, name in ((0, trial.row["qubit_a"]), (1, trial.row["qubit_b"]), (3, "φ")):
        trial.draw("phases", name, depths, depths * misses[:, place], depths * stds[:, place])
    for own, miss in zip(found, misses, strict=True):
        trial.findings += _judge_phases(trial.row, own._replace(values=miss))
    return measured, returns.incoherent_error(curve, measured[COMPENSATED])


def _judge_phases(row: Row, misses: Phases) -> Iterator[tuple[float, str]]:
    """Near its peak the swap pulls each qubit's phase, and a leak pulls φ."""
    by_swap, by_leak = (
        abs(pull(size, STEPS, misses.depth)).max() / misses.depth
        for size in (row["theta"] or _USUAL_THETA, sqrt(row["leakage"] or _USUAL_LEAKAGE))
    )
    pulls = np.array([by_swap + by_leak / 2, by_swap + by_leak / 2, by_leak / 2, by_leak])
    stated = [row[f"{name}_std"] or 0 for name in ("z_a", "z_b", "gamma", "phi")]
    stds = np.hypot(np.hypot(misses.stds, stated), np.array([1, 1, 1, 0]) * _ENDS / misses.depth)
    allowed = np.max([_STDS * stds, _TOLERANCES, pulls + 3 * stds], axis=0)
    names = f"{row['qubit_a']}'s phase", f"{row['qubit_b']}'s phase", "the qubits' mean phase", "φ"
    for name, miss, std, most in zip(names, misses.values, stds, allowed, strict=True):
        yield abs(miss) / most, f"{name} is off by {miss:+.3f} ± {std:.3f} rad a cycle"


def _judge_scan(trial: Trial) -> float:
    """Gives θ by the scans alone."""
    row, theta = trial.row, trial.row["theta"]
    scans = read_scans([count for count in trial.counts if count.setting.kind == "population"])
    seen = moments(THETAS, chances := chances_of(scans))
    for scan in scans:
        trial.draw("scan", f"{scan.depth} cycles", *scan.curve)
        if theta is not None:
            trial.draw("scan", f"{scan.depth} cycles", *scan.expected(theta))
    if theta is not None and theta < THETAS[-2]:
        tolerance = hypot(_THETA_TOLERANCE, LIMIT_STDS * row["theta_std"], min(theta / 12, 0.003))
        near = (abs(THETAS - theta) <= tolerance) | (theta * bool(row["theta_is_limit"]) > THETAS)
        excess = log10(max(chances[near].sum(), 1e-300)) / log10(_LEAST_CHANCE)
        words = f"a scan shows θ = {seen.value:.3f} ± {max(seen.std, 0.001):.3f}, not {theta:.3f}"
        trial.findings.append((max(excess, 0.0), words))
    return seen.value


def _by_randomized(trial: Trial) -> tuple[dict[str, Angles], Measured]:
    """The same of a gate that swaps, whose trains would echo its phases away."""
    measured = {}
    for way in _WAYS:
        measured[way], stds, noise = randomized.likeliest_gate(
            trial.groups("randomized", way), trial.predicted[way]
        )
    phase, *_, phi = _TOLERANCES
    tolerances = Angles(3 * _THETA_TOLERANCE, phase, phase, phase, phi)
    for name, seen, predicted, std, least in zip(
        ANGLES, measured[COMPENSATED], trial.predicted[COMPENSATED], stds, tolerances, strict=True
    ):
        if name != idle_phase(trial.gate) and trial.row[name] is not None:
            miss, std = wrap(seen - predicted), hypot(std, trial.row[f"{name}_std"] or nan)
            words = f"{SYMBOLS[name]} is off by {miss:+.3f} ± {std:.3f} rad"
            trial.findings.append((abs(miss) / max(least, _STDS * std), words))
    return measured, noise
