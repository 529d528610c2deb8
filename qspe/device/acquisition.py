"""Measuring layers on a device that may fail, and saving each answer at once."""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, zip_longest

from qspe.device.link import DeviceFailure, DeviceHung, Link, MeasuringEnded
from qspe.schemas.results import Problem, no_estimate
from qspe.store.counts import USEFUL_SHARE
from qspe_core.batches import Batch, Call, pack
from qspe_core.counts import Counts, Request, total_shots
from qspe_core.designs.base import Design
from qspe_core.designs.planner import Planner
from qspe_core.designs.rounds import Rounds
from qspe_core.designs.sharing import Wanted, in_bursts, trimmed
from qspe_core.fit.gate.result import Fit
from qspe_core.pairs import Pair
from qspe_core.readout import is_alive

Save = Callable[[Counts], None]
Layers = Sequence[Sequence[Pair]]


@dataclass(frozen=True)
class Acquired:
    """Each pair's counts, the design's last fits, and for those without an estimate the reason."""

    counts: Counts
    problems: Mapping[Pair, Problem] = field(default_factory=dict)
    fits: dict[Pair, Sequence[Fit]] = field(default_factory=dict)

    @property
    def sound(self) -> list[Pair]:
        """The pairs that are worth further shots."""
        return [p for p, own in self.counts.items() if p not in self.problems and is_alive(own)]


def acquire(
    link: Link,
    layer: Sequence[Pair],
    design: Design,
    save: Save = lambda counts: None,
    known: Counts | None = None,
) -> Acquired:
    """Run a design on disjoint pairs."""
    return acquire_in_turns(link, [layer], Planner(design), save, known)[0]


def acquire_in_turns(
    link: Link,
    layers: Sequence[Sequence[Pair]],
    planner: Planner,
    save: Save = lambda counts: None,
    known: Counts | None = None,
    trims: bool = False,
) -> list[Acquired]:
    """The layers take turns on the device, a round each, and each is fitted while the others run.

    Where calls cost time, they go together instead. If it `trims`, a layer takes no longer than one
    of its pairs would alone.
    Calls and plans both go strictly in turn, so a seeded run gives the same counts every time.
    """
    acquisitions = [
        _Acquisition(link, own, planner, save, known, trims) for own in together(link, layers)
    ]
    with ExitStack() as stack:
        planning, packing = (ThreadPoolExecutor(1, f"qspe-{job}") for job in ("plan", "pack"))
        for thread in (planning, packing):
            stack.callback(thread.shutdown, wait=False, cancel_futures=True)

        def turn(each: _Acquisition) -> tuple[_Acquisition, Future[list[Call]]]:
            return each, packing.submit(each.pack, planning.submit(each.plan))

        turns = deque(map(turn, acquisitions))
        while turns:
            each, calls = turns.popleft()
            if each.run(calls.result()):
                turns.append(turn(each))
    return [each.of(layer) for each in acquisitions for layer in each.layers]


def together(link: Link, layers: Layers) -> list[Layers]:
    """Those whose rounds go to the device at once."""
    return [layers] if link.joins_layers else [[layer] for layer in layers]


def shared(link: Link, layers: Layers, trims: bool, wanted: Wanted) -> Wanted:
    """A round of these layers, as the device can run it."""
    for layer in layers if trims else ():
        wanted = {**wanted, **trimmed({pair: wanted[pair] for pair in layer if pair in wanted})}
    return in_bursts(wanted) if link.backend.needs_bursts else wanted


def calls_of(link: Link, layers: Layers, wanted: Wanted, gate: str) -> list[Call]:
    """The layers' batches alternate, so that those which are alike can share a job."""
    owns = [{pair: wanted[pair] for pair in layer if pair in wanted} for layer in layers]
    each = [[batch.with_company([*own]) for batch in pack(own, gate)] for own in owns]
    return list(link.backend.pack(filter(None, chain.from_iterable(zip_longest(*each)))))


def acquire_in_step(
    link: Link, batches: Sequence[Batch], arrived: Callable[[Call, Counts], None], known: Counts
) -> Counts:
    """Circuits that hold only as a whole. Each call is a round, and `known` ones are not made."""
    counts = defaultdict(list, {unit: list(own) for unit, own in known.items()})
    done, calls = (
        {c.round for own in known.values() for c in own},
        enumerate(map(link.backend.prepared, link.backend.pack(batches))),
    )
    with ThreadPoolExecutor(1, "qspe-pack") as packing:
        packed = packing.submit(next, calls, None)
        while numbered := packed.result():
            (round, call), packed = numbered, packing.submit(next, calls, None)
            if round not in done:
                new = {
                    unit: [replace(c, round=round) for c in own]
                    for unit, own in link.run(call).items()
                }
                arrived(call, new)
                for unit, own in new.items():
                    counts[unit] += own
    return dict(counts)


@dataclass
class _Acquisition:
    """The measurement of layers whose rounds go together."""

    link: Link
    layers: Layers
    planner: Planner
    save: Save
    known: Counts | None
    trims: bool
    problems: dict[Pair, Problem] = field(default_factory=dict)

    def __post_init__(self) -> None:
        fitted = partial(shared, self.link, self.layers, self.trims)
        self.rounds = Rounds(list(chain(*self.layers)), self.known, fitted)

    def of(self, layer: Sequence[Pair]) -> Acquired:
        counts = {pair: self.rounds.counts[pair] for pair in layer}
        problems = {pair: self.problems[pair] for pair in layer if pair in self.problems}
        return Acquired(counts, problems, {pair: self.rounds.fits.pop(pair) for pair in layer})

    def plan(self) -> dict[Pair, list[Request]]:
        """Its next round."""
        counts = {p: self.rounds.counts[p] for p in self.rounds.active if p not in self.problems}
        wanted = {}
        for pair, plan in self.planner(counts, self.rounds.fits).items():
            if isinstance(plan, Exception):
                self.problems[pair] = no_estimate(plan)
            else:
                wanted[pair] = plan
        return self.rounds.begin(wanted)

    def pack(self, planned: Future[dict[Pair, list[Request]]]) -> list[Call]:
        calls = calls_of(self.link, self.layers, planned.result(), self.planner.design.gate)
        return list(map(self.link.backend.prepared, calls))

    def run(self, calls: Sequence[Call]) -> bool:
        """Whether another round may follow."""
        rounds = self.rounds
        try:
            for call in calls:
                self._sample(call)
            return bool(rounds.active)
        except DeviceFailure as failure:
            self.problems |= dict.fromkeys(rounds.active, Problem(device_error=str(failure)))
        except MeasuringEnded as end:
            enough = USEFUL_SHARE * self.planner.design.shots
            early = [pair for pair in rounds.active if total_shots(rounds.counts[pair]) < enough]
            self.problems |= dict.fromkeys(early, end.problem)
        return False

    def _sample(self, call: Call) -> None:
        """If a call fails for good, halves of it are tried, so that one pair costs only itself."""
        arrived = False
        pairs = list({p: None for batch in call for p in batch.settings if p not in self.problems})
        parts = [pairs] if pairs else []
        failures: list[DeviceFailure] = []
        while parts:
            part = parts.pop()
            # Until some part runs, the whole device may be down, and is not waited for again.
            link = replace(self.link, retries=0) if failures and not arrived else self.link
            try:
                if not (own := [each for batch in call if (each := batch.only(part)).points]):
                    continue
                new = link.run(own)
            except DeviceFailure as failure:
                failures.append(failure)
                hopeless = not arrived and len(failures) > 2 * len(pairs).bit_length()
                if hopeless or isinstance(failure, DeviceHung):
                    raise failures[0] from None
                if middle := len(part) // 2:
                    parts += [part[middle:], part[:middle]]
                else:
                    self.problems[part[0]] = Problem(device_error=str(failure))
            else:
                self.save(self.rounds.add(new))
                arrived = True
        if failures and not arrived:  # The first failure is the one that was retried.
            self.problems |= dict.fromkeys(pairs, Problem(device_error=str(failures[0])))
