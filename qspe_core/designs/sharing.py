"""Fitting the rounds that pairs ask for to the time and the jobs that they share."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from qspe_core.counts import Request, total_shots
from qspe_core.pairs import Pair

Wanted = Mapping[Pair, Sequence[Request]]
#: A circuit is not trimmed to fewer shots.
_LEAST_SHOTS = 10
#: How many bursts a circuit is cut into on average, at most, to give a job one number of shots.
_MOST_BURSTS = 12


def trimmed(layer: Wanted) -> dict[Pair, Sequence[Request]]:
    """Pairs whose circuits differ in depth run one after the other, and so share the round's time.

    Each group's part grows as the root of its size, which gives the least sum of variances.
    """
    groups = defaultdict(list)
    for pair, own in layer.items():
        groups[tuple((setting.circuit.shape, shots) for setting, shots in own)].append(pair)
    asked = sorted((total_shots(layer[pairs[0]]), pairs) for key, pairs in groups.items() if key)
    found, left = dict(layer), float(max((shots for shots, _ in asked), default=0))
    for place, (shots, pairs) in enumerate(asked):
        part = len(pairs) ** 0.5 / sum(len(others) ** 0.5 for _, others in asked[place:])
        scale = min(part * left / shots, 1)
        left -= scale * shots
        for pair in pairs:
            found[pair] = [
                Request(setting, max(int(scale * n), min(n, _LEAST_SHOTS)))
                for setting, n in layer[pair]
            ]
    return found


def in_bursts(wanted: Wanted) -> dict[Pair, Sequence[Request]]:
    """With all shots rounded down to multiples of one number, the one that loses fewest."""
    sizes = Counter(shots for own in wanted.values() for _, shots in own if shots)
    if not sizes:
        return dict(wanted)
    mean = sum(shots * times for shots, times in sizes.items()) // sizes.total()
    most = min(sizes)
    options = range(most, max(min(mean // _MOST_BURSTS, most // 2), 1) - 1, -1)
    burst = min(options, key=lambda size: sum(n % size * times for n, times in sizes.items()))
    return {p: [Request(s, n - n % burst) for s, n in own] for p, own in wanted.items()}
