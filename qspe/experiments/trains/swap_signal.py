"""The swap as it was read: its linear signal (p₀₁ − p₁₀)/2, its spectrum, and populations."""

from collections import Counter
from collections.abc import Sequence
from math import pi

import numpy as np

from qspe.schemas.records import Row
from qspe_core.counts import Count, pool
from qspe_core.gates import Array, wrap
from qspe_core.model.fitted import FittedModel
from qspe_core.model.gate import peak_omega, to_angles
from qspe_core.paper.fourier import fourier_coefficients
from qspe_core.preparation import BASIS_PREPS, superposition
from qspe_core.theory import omega_grid
from qspe_core.trains import Train

_MOST_CURVES, _CURVE_POINTS = 4, 101
#: A curve spans this many widths π/d of the peak on each side, if a period of ω holds them.
_LOBES = 8
#: An aimed circuit joins a curve if their pulses' angles, and their signals in σ, are so near.
_NEAR_ANGLE, _NEAR_SIGMAS = 0.3, 0.3
_DEEPEST_MODEL_SPECTRUM = 30
#: Circuits whose d·ω agrees to this make one point.
_BIN, _POPULATION_BIN = 0.05, 0.3


def _signal(chances: Array) -> Array:
    return (chances[..., 1] - chances[..., 2]) / 2


def _measured(outcomes: Array) -> tuple[Array, Array]:
    """The signal and its standard error, which one more count keeps above zero."""
    shots = outcomes.sum(axis=-1)
    signal = _signal(outcomes) / shots
    variance = (outcomes[..., 1] + outcomes[..., 2] + 1) / (4 * shots) - signal**2
    return signal, np.sqrt(variance / shots)


def _swap_circuits(counts: Sequence[Count]) -> list[Count]:
    """Those that carry the signal, at the depth that got the most shots."""
    found = [
        count
        for count in counts
        if (s := count.train).kind in ("qspe", "peak") and s.depth
        if not (s.final and (s.final.angle_a or s.final.angle_b))
    ]
    found = [count for count in found if count.setting.prep not in BASIS_PREPS] or found
    shots: Counter[int] = Counter()
    for count in found:
        shots[count.train.depth] += count.shots
    return [count for count in found if count.train.depth == shots.most_common(1)[0][0]]


def curves(counts: Sequence[Count], fit: FittedModel | None) -> Row | None:
    """A curve for each of the preparations that got the most shots, with its measured points.

    The adaptive design prepares a slightly different state in every round. Such circuits share a
    curve only where it is their own prediction too, so no point is misplaced.
    """
    settings, outcomes = pool(_swap_circuits(counts))
    if not settings:
        return None
    depth, (_, stds) = settings[0].depth, _measured(outcomes)
    centre = wrap(2 * peak_omega(fit.parameters, settings[0].cycle)) / 2 if fit else pi / 2
    reach = min(pi / 2, _LOBES * pi / depth) if fit else pi / 2
    omegas = np.array([centre + wrap(2 * (s.omega - centre)) / 2 for s in settings])
    span = centre + np.linspace(-reach, reach, _CURVE_POINTS)
    states = [setting._replace(kind="qspe", omega=0.0) for setting in settings]
    own = _signal(fit.predict(settings)) if fit else None
    left = set(np.flatnonzero(abs(omegas - centre) <= reach + 1e-9).tolist())
    series: list[Row] = []
    while left and len(series) < _MOST_CURVES:
        shots: Counter[Train] = Counter()
        for index in sorted(left):
            shots[states[index]] += outcomes[index].sum()
        state = shots.most_common(1)[0][0]
        members, fitted = [i for i in sorted(left) if states[i] == state], None
        if fit and own is not None:
            near = [i for i in sorted(left) if _alike(states[i], state)]
            line = _signal(fit.predict([state._replace(omega=w) for w in (*omegas[near], *span)]))
            agree = abs(line[: len(near)] - own[near]) < _NEAR_SIGMAS * stds[near]
            members = sorted({*members, *np.compress(agree, near).tolist()})
            fitted = line[len(near) :].round(5)
        left -= set(members)
        points = _points(omegas[members], outcomes[members], centre, depth)
        series.append({"prep": state.prep, "fitted": fitted, "points": points})
    return {"depth": depth, "centre": centre, "reach": reach, "series": series}


def search(counts: Sequence[Count], fit: FittedModel | None) -> Row | None:
    """The signal's size against ω, round by round, if the design had to find the peak."""
    found = [count for count in _swap_circuits(counts) if not count.train.cycle.shared]
    if len(numbers := sorted({count.round for count in found})) < 2:
        return None
    rounds = []
    for number in numbers:
        settings, outcomes = pool(count for count in found if count.round == number)
        omegas = [wrap(2 * setting.omega) / 2 for setting in settings]
        rounds.append(np.column_stack([omegas, abs(_measured(outcomes)[0])]).round(3))
    peak = fit and wrap(2 * peak_omega(fit.parameters, found[0].train.cycle)) / 2
    return {"rounds": rounds, "peak": peak}


def populations(counts: Sequence[Count], fit: FittedModel | None) -> Row | None:
    """How often one excitation ended on the other qubit, in the deepest circuits that count it."""
    own = [count for count in counts if count.setting.kind == "population"]
    if not own:
        return None
    depth = max(count.train.depth for count in own)
    settings, outcomes = pool(count for count in own if count.train.depth == depth)
    centre = wrap(2 * peak_omega(fit.parameters, settings[0].cycle)) / 2 if fit else 0.0
    offsets = np.array([wrap(2 * (s.omega - centre)) / 2 for s in settings])
    member = (bins := np.round(offsets * depth / _POPULATION_BIN)) == np.unique(bins)[:, None]
    seen, shots = member @ _swapped(settings, outcomes), member @ outcomes.sum(axis=1)
    middles = centre + member @ (outcomes.sum(axis=1) * offsets) / shots
    stds = np.sqrt((seen + 1) * (shots - seen + 1) / shots**3)
    found = {"depth": depth, "points": np.column_stack([middles, seen / shots, stds]).round(4)}
    if not fit:
        return found
    span = centre + np.linspace(-pi / 2, pi / 2, 2 * min(3 * depth, _CURVE_POINTS) + 1)
    states = {setting.prep: setting for setting in settings}.values()
    both = [state._replace(omega=omega) for omega in span for state in states]
    line = _swapped(both, fit.predict(both)).reshape(len(span), -1).mean(axis=1)
    return found | {"fitted": np.column_stack([span, line]).round(4)}


def _swapped(settings: Sequence[Train], outcomes: Array) -> Array:
    return np.where([s.prep == BASIS_PREPS[2] for s in settings], outcomes[:, 1], outcomes[:, 2])


def _points(omegas: Array, outcomes: Array, centre: float, depth: int) -> Array:
    """Rows of ω, signal and error. Every round aims at nearly the same ω, so those are pooled."""
    bins = np.round((omegas - centre) * depth / _BIN)
    member, shots = np.unique(bins)[:, None] == bins, outcomes.sum(axis=1)
    middles = member @ (shots * omegas) / (member @ shots)
    return np.column_stack([middles, *_measured(member @ outcomes)]).round(5)


def _alike(one: Train, other: Train) -> bool:
    a, b = ([s.phase, *(s.first or ()), *(s.second or ())] for s in (one, other))
    same_shape = one.prep == other.prep and len(a) == len(b)
    return same_shape and all(abs(wrap(x - y)) < _NEAR_ANGLE for x, y in zip(a, b, strict=True))


def spectrum(counts: Sequence[Count], gate: str, fit: FittedModel | None) -> Row | None:
    """|c_k| for k = 1 − d … d − 1: measured if there is a uniform grid, and as fitted."""
    settings, outcomes = pool(count for count in counts if count.setting.kind == "qspe")
    if grid := _uniform_grid(settings):
        circuits = [settings[index] for index in grid]
        values, stds = _measured(outcomes[grid])
        std = np.sqrt(np.mean(stds**2) / (len(grid) / 2))
        found = {"depth": circuits[0].depth, "measured": _sizes(values, circuits), "std": std}
    elif fit and settings and (deepest := max(count.train.depth for count in counts)) > 1:
        depth = min(deepest, _DEEPEST_MODEL_SPECTRUM)
        cycle = settings[0].cycle
        angles = to_angles(fit.parameters, cycle)
        states = [superposition(gate, angles, phase)._replace(cycle=cycle) for phase in (0, pi / 2)]
        circuits = [s._replace(depth=depth, omega=w) for s in states for w in omega_grid(depth)]
        found = {"depth": depth}
    else:
        return None
    return found | {"fitted": _sizes(_signal(fit.predict(circuits)), circuits) if fit else None}


def _uniform_grid(settings: Sequence[Train]) -> list[int]:
    """The places of the deepest whole grid: s = ±1 at each ω, then s = ±i. Empty without one."""
    for depth in sorted({s.depth for s in settings if s.depth > 1}, reverse=True):
        size, places = 2 * depth - 1, {}
        for index, setting in enumerate(settings):
            step = setting.omega * size / pi
            if setting.depth == depth and abs(step - round(step)) < 0.02:
                places[setting.prep.replace("minus", "plus"), round(step) % size] = index
        wanted = [(prep, step) for prep in ("plus", "plus_i") for step in range(size)]
        if places.keys() >= set(wanted):
            return [places[key] for key in wanted]
    return []


def _sizes(signals: Array, circuits: Sequence[Train]) -> Array:
    signs = [-1 if circuit.prep.startswith("minus") else 1 for circuit in circuits]
    x, y = np.multiply(signs, signals).reshape(2, -1)
    return np.fft.fftshift(abs(fourier_coefficients(x + 1j * y))).round(6)
