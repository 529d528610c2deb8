"""The rounds in which a design spends its shots."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from random import Random

import cirq

from qspe_core.batches import Batch, pack
from qspe_core.counts import Belief, Count, Counts, Hint, Request, total_shots
from qspe_core.designs.base import Design, Plan
from qspe_core.designs.sharing import Wanted
from qspe_core.fit.gate.result import Fit
from qspe_core.pairs import Pair
from qspe_core.sampling import run_on_cirq, to_counts

#: So many hold each state equally often, and are too few for a drift to matter.
_SHUFFLED = 8


class Rounds:
    """Pairs that go through their rounds together. What is `known` is not measured again.

    `shared` fits what they ask for to the device. If a call fails, `active` says whom it cut short.
    """

    def __init__(
        self,
        pairs: Sequence[Pair],
        known: Counts | None = None,
        shared: Callable[[Wanted], Wanted] = dict,
    ) -> None:
        self._shared = shared
        self.counts: dict[Pair, list[Count]] = {pair: [] for pair in pairs}
        self.fits: dict[Pair, Sequence[Fit]] = dict.fromkeys(pairs, ())
        self.active, self.number, self._known = list(pairs), -1, known or {}
        self._beliefs: dict[Pair, Belief] = {}

    def begin(self, plans: Mapping[Pair, Plan]) -> dict[Pair, list[Request]]:
        """Go on to the next round, and say what it lacks. A pair that wants nothing is done."""
        self.number += 1
        requests, asked = {}, {}
        for pair in self.active:
            asked[pair], self._beliefs[pair], self.fits[pair], _ = plans.get(pair, Plan([]))
        for pair, wanted in self._shared(asked).items():
            wanted = _shuffled(wanted, pair, self.number) if len(self.counts) > 1 else wanted
            done = [count for count in self._known.get(pair, ()) if count.round == self.number]
            if wanted or done:
                requests[pair] = _missing(wanted, done)
            self.counts[pair] += done
        self.active = list(requests)
        return requests

    def add(self, answered: Counts) -> Counts:
        """Gives them back with their round, and with what the design believed."""
        counts = {
            pair: [replace(c, round=self.number, belief=self._beliefs[pair]) for c in new]
            for pair, new in answered.items()
        }
        for pair, new in counts.items():
            self.counts[pair] += new
        return counts


def run_design(
    design: Design, pair: Pair, sample: Callable[[Batch], Counts], hint: Hint | None = None
) -> tuple[list[Count], Sequence[Fit]]:
    """On one pair. Gives its counts, and the design's last fits."""
    rounds = Rounds([pair])
    while requests := rounds.begin(
        {pair: design.plan(rounds.counts[pair], rounds.fits[pair], hint)}
    ):
        for batch in pack(requests, design.gate):
            rounds.add(sample(batch))
    return rounds.counts[pair], rounds.fits[pair]


def measure(sampler: cirq.Sampler, a: cirq.Qid, b: cirq.Qid, design: Design) -> list[Count]:
    """Run a design on one pair. `a` must come before `b` in Cirq's order of qubits."""
    if not hasattr(sampler, "run_sweep"):
        raise TypeError(f"sampler is {type(sampler).__name__}; give a cirq.Sampler")
    if not isinstance(design, Design):
        raise TypeError(f"design is {design!r:.60}; give one such as AdaptiveDesign()")
    if not (isinstance(a, cirq.Qid) and isinstance(b, cirq.Qid)):
        raise TypeError(f"a and b are {a!r:.30} and {b!r:.30}; give two of Cirq's qubits")
    pair = Pair.of(a, b, named=isinstance(a, cirq.NamedQubit))
    if pair.qubits != (a, b):
        raise ValueError(f"give the qubits as {pair.qubits!r}")
    return run_design(design, pair, lambda batch: to_counts(batch, run_on_cirq(sampler, batch)))[0]


def _shuffled(requests: Sequence[Request], pair: Pair, round: int) -> list[Request]:
    """Each pair runs its Ramsey circuits in an order of its own, a few at a time.

    In step, a neighbour would often be in the partner's state, and its ZZ would pass for φ.
    """
    random, found = Random(f"{pair} {round}"), list[Request]()
    for (kind, *_), run in groupby(
        requests, lambda r: (r.setting.kind, r.setting.circuit.shape, r.shots)
    ):
        alike = list(run)
        for few in (alike[k : k + _SHUFFLED] for k in range(0, len(alike), _SHUFFLED)):
            found += random.sample(few, len(few)) if kind in ("ramsey", "timing") else few
    return found


def _missing(requests: Sequence[Request], done: Sequence[Count]) -> list[Request]:
    """Circuits of one shape run in order, so the shots that are done are the first ones."""
    if not done:
        return [request for request in requests if request.shots]
    credit: Counter[str] = Counter()
    for count in done:
        credit[count.setting.circuit.shape] += total_shots([count])
    missing = []
    for setting, shots in requests:
        covered = min(shots, credit[setting.circuit.shape])
        credit[setting.circuit.shape] -= covered
        if covered < shots:
            missing.append(Request(setting, shots - covered))
    return missing
