"""The swap as it was read: its linear signal (p₀₁ − p₁₀)/2, its spectrum, and populations."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from math import ceil, isclose, pi

import numpy as np

from qspe.schemas.records import Row
from qspe_core.counts import Count, pool
from qspe_core.gates import Array, swaps, wrap
from qspe_core.model.fitted import FittedModel
from qspe_core.model.gate import peak_omega, step_in, to_angles, with_peak
from qspe_core.paper.fourier import fourier_coefficients
from qspe_core.preparation import BASIS_PREPS, superposition
from qspe_core.trains import Train

_MOST_CURVES, _CURVE_POINTS = 4, 101
#: A curve spans this many widths π/d of the peak on each side, if a period of ω holds them.
_LOBES = 8
#: Fewer values of ω show no shape.
_LEAST_SCAN = 5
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
    """Those that carry the signal."""
    found = [
        count
        for count in counts
        if (s := count.train).kind in ("qspe", "peak") and s.depth
        if not (s.final and (s.final.angle_a or s.final.angle_b))
    ]
    return [count for count in found if count.setting.prep not in BASIS_PREPS] or found


def _by_depth(counts: Sequence[Count]) -> list[tuple[list[Train], Array]]:
    """Pooled, the shallowest first."""
    depths = sorted({count.train.depth for count in counts})
    return [pool(count for count in counts if count.train.depth == depth) for depth in depths]


def _peak(fit: FittedModel, setting: Train) -> float:
    return wrap(2 * peak_omega(fit.parameters, setting.cycle)) / 2


def _omegas(settings: Sequence[Train], centre: float) -> Array:
    """Within the period around `centre`."""
    return np.array([centre + wrap(2 * (s.omega - centre)) / 2 for s in settings])


def curves(counts: Sequence[Count], fit: FittedModel | None) -> Row | None:
    """A curve for each state that was scanned in ω, at the depth whose scans got the most shots.

    The adaptive design prepares another state at each ω, so it has a `search` in their place.
    """
    scans: dict[Train, list[Count]] = defaultdict(list)
    for count in _swap_circuits(counts):
        scans[count.train._replace(kind="qspe", omega=0.0)].append(count)
    shots = {
        state: sum(count.shots for count in own)
        for state, own in scans.items()
        if _places([count.train for count in own]) >= _LEAST_SCAN
    }
    if not shots:
        return None
    states = [state for state, _ in Counter(shots).most_common()]
    depth, centre = states[0].depth, _peak(fit, states[0]) if fit else pi / 2
    reach = min(pi / 2, _LOBES * pi / depth) if fit else pi / 2
    span, series = centre + np.linspace(-reach, reach, _CURVE_POINTS), []
    for state in [state for state in states if state.depth == depth][:_MOST_CURVES]:
        settings, outcomes = pool(scans[state])
        points = _points(_omegas(settings, centre), outcomes, centre, depth)
        fitted = fit and _signal(fit.predict([state._replace(omega=w) for w in span])).round(5)
        inside = abs(points[:, 0] - centre) <= reach + 1e-5
        series.append({"prep": state.prep, "fitted": fitted, "points": points[inside]})
    return {"depth": depth, "centre": centre, "reach": reach, "series": series}


def search(counts: Sequence[Count], gate: str, fit: FittedModel | None) -> Row | None:
    """The signal at the depth that tried the most values of ω, and the most that the fit allows.

    Each circuit has its own state's phase, so no one curve joins them. Nor is the signal's size a
    measure of the swap: deep circuits sit where it crosses zero, since it is steepest there.
    """
    scans = _by_depth([c for c in _swap_circuits(counts) if _starts_even(c.train, gate)])
    if not scans:
        return None
    settings, outcomes = max(scans, key=lambda scan: _places(scan[0]))
    if _places(settings) < _LEAST_SCAN:
        return None
    first = settings[0]
    centre = _peak(fit, first) if fit else 0.0
    points = np.column_stack([_omegas(settings, centre), *_measured(outcomes)]).round(3)
    found = {"depth": first.depth, "points": points}
    if not fit:
        return found
    angles, span = to_angles(fit.parameters, first.cycle), _span(centre, points[:, 0], first.depth)
    states = [superposition(gate, angles, phase) for phase in (0, pi / 2, pi)]
    circuits = [
        first._replace(first=s.first, second=s.second, phase=s.phase, omega=omega)
        for s in states
        for omega in span
    ]
    x, y, opposite = _signal(fit.predict(circuits)).reshape(len(states), -1)
    middle = (x + opposite) / 2
    size = np.hypot(x - middle, y - middle)
    band = np.column_stack([span, middle - size, middle + size]).round(3)
    return found | {"peak": centre, "band": band}


def _starts_even(train: Train, gate: str) -> bool:
    """Whether |01⟩ and |10⟩ start equally likely. Otherwise there is a signal without a swap."""
    return not train.first or swaps(gate) or isclose(train.first.angle_a, pi / 2, abs_tol=1e-3)


def _places(settings: Sequence[Train]) -> int:
    """How many values of ω they try, counting as one those within a radian of d·ω."""
    return len(set(np.round(_omegas(settings, settings[0].omega) * settings[0].depth)))


def _span(centre: float, omegas: Array, depth: int) -> Array:
    """Where to draw a fit: over the peak, and as far as the measured `omegas` go."""
    reach = min(pi / 2, max(abs(omegas - centre).max(), 1.5 * pi / depth))
    return centre + np.linspace(-reach, reach, 2 * min(ceil(2 * reach * depth), _CURVE_POINTS) + 1)


def swap_effect(counts: Sequence[Count], gate: str, fit: FittedModel | None) -> list[Row] | None:
    """For each depth, every circuit's fitted and measured signal, less the fit's without a swap.

    Unlike the signal itself, that can be compared between states.
    """
    if not fit or swaps(gate):
        return None
    found = []
    for settings, outcomes in _by_depth(_swap_circuits(counts)):
        cycle = settings[0].cycle
        step = float(step_in(fit.parameters, cycle))
        unswapped = fit._replace(parameters=with_peak(fit.parameters, cycle, 0j, step))
        without, fitted = (_signal(each.predict(settings)) for each in (unswapped, fit))
        measured, stds = _measured(outcomes)
        points = np.column_stack([fitted - without, measured - without, stds]).round(3)
        found.append({"depth": settings[0].depth, "points": points})
    return found or None


def populations(counts: Sequence[Count], fit: FittedModel | None) -> Row | None:
    """How often one excitation ended on the other qubit: the deepest scan, and `shallower` ones."""
    own = [count for count in counts if count.setting.kind == "population"]
    if not own:
        return None
    *shallower, deepest = (_population(*scan, fit) for scan in _by_depth(own))
    return deepest | {"shallower": shallower}


def _population(settings: Sequence[Train], outcomes: Array, fit: FittedModel | None) -> Row:
    depth, centre = settings[0].depth, _peak(fit, settings[0]) if fit else 0.0
    offsets = _omegas(settings, centre) - centre
    member = (bins := np.round(offsets * depth / _POPULATION_BIN)) == np.unique(bins)[:, None]
    seen, shots = member @ _swapped(settings, outcomes), member @ outcomes.sum(axis=1)
    middles = centre + member @ (outcomes.sum(axis=1) * offsets) / shots
    stds = np.sqrt((seen + 1) * (shots - seen + 1) / shots**3)
    found = {"depth": depth, "points": np.column_stack([middles, seen / shots, stds]).round(4)}
    if not fit:
        return found
    span = _span(centre, middles, depth)
    states = {setting.prep: setting for setting in settings}.values()
    both = [state._replace(omega=omega) for omega in span for state in states]
    line = _swapped(both, fit.predict(both)).reshape(len(span), -1).mean(axis=1)
    return found | {"fitted": np.column_stack([span, line]).round(4)}


def _swapped(settings: Sequence[Train], outcomes: Array) -> Array:
    return np.where([s.prep == BASIS_PREPS[2] for s in settings], outcomes[:, 1], outcomes[:, 2])


def _points(omegas: Array, outcomes: Array, centre: float, depth: int) -> Array:
    """Rows of ω, signal and error. Circuits at nearly the same ω are pooled."""
    bins = np.round((omegas - centre) * depth / _BIN)
    member, shots = np.unique(bins)[:, None] == bins, outcomes.sum(axis=1)
    middles = member @ (shots * omegas) / (member @ shots)
    return np.column_stack([middles, *_measured(member @ outcomes)]).round(5)


def spectrum(counts: Sequence[Count], fit: FittedModel | None) -> Row | None:
    """|c_k| for k = 1 − d … d − 1, measured and fitted, if there is a uniform grid."""
    settings, outcomes = pool(count for count in counts if count.setting.kind == "qspe")
    if not (grid := _uniform_grid(settings)):
        return None
    circuits = [settings[index] for index in grid]
    values, stds = _measured(outcomes[grid])
    return {
        "depth": circuits[0].depth,
        "measured": _sizes(values, circuits),
        "std": np.sqrt(np.mean(stds**2) / (len(grid) / 2)),
        "fitted": fit and _sizes(_signal(fit.predict(circuits)), circuits),
    }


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
