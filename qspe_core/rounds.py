"""The one loop that spends shots."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

from qspe_core.circuits import Batch, pack, shape
from qspe_core.counts import Count, Counts, PairCounts, Request, total_shots
from qspe_core.designs.base import Planner
from qspe_core.pairs import Pair


class Rounds:
    """Disjoint pairs, measured together. If a call fails, `active` says whom it cut short."""

    def __init__(self, pairs: Sequence[Pair]) -> None:
        self.counts = {pair: PairCounts() for pair in pairs}
        self.active = list(pairs)

    def run(
        self,
        planner: Planner,
        gate: str,
        sample: Callable[[Batch, int], Counts],
        known: Counts | None = None,
        pack: Callable[[Mapping[Pair, Sequence[Request]], str], Iterable[Batch]] = pack,
    ) -> Mapping[Pair, PairCounts]:
        """`sample` gets each batch and its round. What is `known` is not measured again."""
        round = 0
        while self.active:
            requests = {}
            for pair in self.active:
                done = [count for count in (known or {}).get(pair, ()) if count.round == round]
                if (wanted := planner(pair, self.counts[pair])) or done:
                    requests[pair] = _missing(wanted, done)
                self.counts[pair] += done
            self.active = list(requests)
            for batch in pack(requests, gate):
                for pair, new in sample(batch, round).items():
                    self.counts[pair] += new
            round += 1
        return self.counts


def _missing(requests: Sequence[Request], done: Sequence[Count]) -> list[Request]:
    """Circuits of one shape run in order, so the shots that are done are the first ones."""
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
