"""Measuring layers on a device that may fail, and saving each answer at once."""

import gc
from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

from qspe.device.link import DeviceFailure, DeviceHung, Link, MeasuringEnded
from qspe.schemas.results import Problem, no_estimate
from qspe.store.counts import USEFUL_SHARE
from qspe_core.batches import Batch
from qspe_core.counts import Counts, Request, total_shots
from qspe_core.designs.base import Design
from qspe_core.designs.planner import Planner
from qspe_core.designs.rounds import Rounds
from qspe_core.fit.gate.result import Fit
from qspe_core.pairs import Pair
from qspe_core.readout import is_alive

Save = Callable[[Counts], None]
#: Counts are many objects and no garbage, and a full collection stops the device for 0.4 s.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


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
) -> list[Acquired]:
    """The layers take turns on the device, a round each, and each is fitted while the others run.

    Calls and plans both go strictly in turn, so a seeded run gives the same counts every time.
    """
    acquisitions = [_Acquisition(link, Rounds(layer, known), planner, save) for layer in layers]
    with ExitStack() as stack:
        planning, packing = (ThreadPoolExecutor(1, f"qspe-{job}") for job in ("plan", "pack"))
        for thread in (planning, packing):
            stack.callback(thread.shutdown, wait=False, cancel_futures=True)
        if 0 < (usual := gc.get_threshold()[0]) < _OBJECTS_BETWEEN_COLLECTIONS:
            gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
            stack.callback(gc.set_threshold, usual)

        def turn(each: _Acquisition) -> tuple[_Acquisition, Future[list[Batch]]]:
            return each, packing.submit(each.pack, planning.submit(each.plan))

        turns = deque(map(turn, acquisitions))
        while turns:
            each, batches = turns.popleft()
            if each.run(batches.result()):
                turns.append(turn(each))
    return [Acquired(each.rounds.counts, each.problems, each.rounds.fits) for each in acquisitions]


def acquire_in_step(
    link: Link, batches: Sequence[Batch], arrived: Callable[[Batch, Counts], None], known: Counts
) -> Counts:
    """Circuits that hold only as a whole. Each call is a round, and `known` ones are not made."""
    counts = defaultdict(list, {unit: list(own) for unit, own in known.items()})
    done, calls = (
        {c.round for own in known.values() for c in own},
        enumerate(link.backend.pack_in_step(batches)),
    )
    with ThreadPoolExecutor(1, "qspe-pack") as packing:
        packed = packing.submit(next, calls, None)
        while call := packed.result():
            (round, batch), packed = call, packing.submit(next, calls, None)
            if round not in done:
                new = {
                    unit: [replace(c, round=round) for c in own]
                    for unit, own in link.run(batch).items()
                }
                arrived(batch, new)
                for unit, own in new.items():
                    counts[unit] += own
    return dict(counts)


@dataclass
class _Acquisition:
    """One layer's measurement."""

    link: Link
    rounds: Rounds
    planner: Planner
    save: Save
    problems: dict[Pair, Problem] = field(default_factory=dict)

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

    def pack(self, planned: Future[dict[Pair, list[Request]]]) -> list[Batch]:
        return list(self.link.backend.pack(planned.result(), self.planner.design.gate))

    def run(self, batches: Sequence[Batch]) -> bool:
        """Whether another round may follow."""
        rounds = self.rounds
        try:
            for batch in batches:
                self._sample(batch)
            return bool(rounds.active)
        except DeviceFailure as failure:
            self.problems |= dict.fromkeys(rounds.active, Problem(device_error=str(failure)))
        except MeasuringEnded as end:
            enough = USEFUL_SHARE * self.planner.design.shots
            early = [pair for pair in rounds.active if total_shots(rounds.counts[pair]) < enough]
            self.problems |= dict.fromkeys(early, end.problem)
        return False

    def _sample(self, batch: Batch) -> None:
        """If a call fails for good, halves of it are tried, so that one pair costs only itself."""
        arrived = False
        pairs = [pair for pair in batch.settings if pair not in self.problems]
        parts = [pairs] if pairs else []
        failures: list[DeviceFailure] = []
        while parts:
            part = parts.pop()
            # Until some part runs, the whole device may be down, and is not waited for again.
            link = replace(self.link, retries=0) if failures and not arrived else self.link
            try:
                new = link.run(batch.only(part))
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
