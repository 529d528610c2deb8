"""The rounds in which a design spends its shots."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from qspe_core.circuits import Batch, pack, shape
from qspe_core.counts import Count, Counts, PairCounts, Request, total_shots
from qspe_core.designs.base import Design
from qspe_core.pairs import Pair


class Rounds:
    """Disjoint pairs, measured together. What is `known` is not measured again.

    If a call fails, `active` says whom it cut short.
    """

    def __init__(self, pairs: Sequence[Pair], known: Counts | None = None) -> None:
        self.counts = {pair: PairCounts() for pair in pairs}
        self.active, self.number, self._known = list(pairs), -1, known or {}

    def begin(self, wanted: Mapping[Pair, Sequence[Request]]) -> dict[Pair, list[Request]]:
        """Go on to the next round, and say what it lacks. A pair that wants nothing is done."""
        self.number += 1
        requests = {}
        for pair in self.active:
            done = [count for count in self._known.get(pair, ()) if count.round == self.number]
            if wanted.get(pair) or done:
                requests[pair] = _missing(wanted.get(pair, ()), done)
            self.counts[pair] += done
        self.active = list(requests)
        return requests

    def add(self, counts: Counts) -> None:
        for pair, new in counts.items():
            self.counts[pair] += new


def run_design(design: Design, pair: Pair, sample: Callable[[Batch, int], Counts]) -> PairCounts:
    """On one pair. `sample` gets each batch and its round."""
    rounds = Rounds([pair])
    while requests := rounds.begin({pair: design(rounds.counts[pair])}):
        for batch in pack(requests, design.gate):
            rounds.add(sample(batch, rounds.number))
    return rounds.counts[pair]


def _missing(requests: Sequence[Request], done: Sequence[Count]) -> list[Request]:
    """Circuits of one shape run in order, so the shots that are done are the first ones."""
    if not done:
        return [request for request in requests if request.shots]
    credit: Counter[tuple] = Counter()
    for count in done:
        credit[shape(count.setting)] += total_shots([count])
    missing = []
    for setting, shots in requests:
        covered = min(shots, credit[shape(setting)])
        credit[shape(setting)] -= covered
        if covered < shots:
            missing.append(Request(setting, shots - covered))
    return missing
