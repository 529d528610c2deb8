"""One table's pairs on the device, a few layers at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from qspe.device.acquisition import Acquired, Layers, acquire_in_turns
from qspe.device.device import Device
from qspe.device.link import Link
from qspe.experiments import Table
from qspe.experiments.base import Experiment
from qspe.experiments.trains.experiment import hints_from
from qspe.steps.costing import paced
from qspe.steps.run import Layer, Run
from qspe.steps.selection import longest_waiting_first
from qspe.store.counts import from_table
from qspe.store.publication import current_state, rows_of
from qspe_core.counts import Counts, total_shots
from qspe_core.designs.planner import Planner
from qspe_core.pairs import Pair


@dataclass
class Measuring:
    """Its planners live as long as it does, so what one layer finds is a hint for the next.

    By default the `experiments` are a sweep's, and their counts are stored under their own names.
    """

    run: Run
    table: Table
    device: Device
    link: Link
    experiments: Sequence[Experiment] = ()
    stored_as: str | None = None

    def __post_init__(self) -> None:
        self.job = self.run.job
        #: The shots of each pair's own trains, if it works; and the pairs that do not.
        self.spent: dict[Pair, int] = {}
        self.unsound: set[Pair] = set()
        config, state = self.job.config, current_state(self.job.store, self.run.writer.base)
        self._rows = rows_of(state)[self.table.name]
        self._planners = {
            gate: {
                name: Planner(design, hints_from(self._rows), self.run.workers)
                for name, design in self.table.designs(
                    config.for_gate(gate), self.experiments
                ).items()
            }
            for gate in {config.device.gate, *config.device.all_gates}
        }

    def layers(self, pairs: Sequence[Pair], attempt: int, verb: str = "") -> Iterator[Layer]:
        """A layer's experiments follow one another, so that its gates have no time to drift."""
        verb = verb or ("Retrying" if attempt else "Measuring")
        layers, done = self.device.layers.of(pairs, self.table), 0
        if self.job.config.schedule.max_duration:
            layers = longest_waiting_first(layers, self._rows)
        known = from_table(self.run.writer.inherited, self.table.experiments, lambda _: attempt)
        for gate, group in self.device.layers.groups(layers, self.table, self.link.joins_layers):
            places = f"s {done + 1} to {done + len(group)}" if group[1:] else f" {done + 1}"
            done, found, wanted = done + len(group), dict[str, list[Acquired]](), group
            for name, planner in self._planners[gate].items():
                planner.design = paced(planner.design, self.job.pace, self._rows, pairs)
                title, shots = f"{verb} {name}", planner.design.shots
                spent = partial(self._tell, title, len(pairs) * shots)
                spent(shots * (sum(map(len, group)) - sum(map(len, wanted))))
                step = partial(self._acquire, name, attempt, planner, wanted, known[name], spent)
                if any(wanted):
                    where = f"layer{places} of {len(layers)}"
                    found[name] = self.job.tasks.run("execute", f"{title}, {where}", step)
                wanted = [each.sound for each in next(iter(found.values()))]
            for own in next(iter(found.values())):
                self.spent |= {pair: total_shots(own.counts[pair]) for pair in own.sound}
                self.unsound |= own.counts.keys() - self.spent.keys()
            yield from (
                dict(zip(found, each, strict=True)) for each in zip(*found.values(), strict=True)
            )

    def _tell(self, title: str, total: int, shots: int) -> None:
        self.job.progress(title, shots, total)

    def _acquire(
        self,
        name: str,
        attempt: int,
        planner: Planner,
        layers: Layers,
        known: Counts,
        spent: partial,
    ) -> list[Acquired]:
        """`known` holds an interrupted run's counts. `spent` is told of shots, used or saved."""
        log, each = self.job.tasks.log, planner.design.shots
        budget, done, rounds = each * sum(map(len, layers)), 0, 0
        for layer in filter(None, layers):
            names = ", ".join(map(str, layer))
            log.info("Measuring, with up to %s shots each: %s", f"{each:,}", names)

        def arrived(counts: Counts) -> None:
            nonlocal done, rounds
            self.run.writer.save(self.stored_as or name, counts, attempt)
            spent(shots := sum(map(total_shots, counts.values())))
            done += shots
            if (round := next(iter(counts.values()))[0].round + 1) > rounds:
                rounds = round
                log.info("Round %d has begun, at %.0f%% of the shots.", round, 100 * done / budget)

        link = replace(self.link, on_retry=log.warning)
        measured = acquire_in_turns(link, layers, planner, arrived, known, self.job.pace.trims)
        spent(budget - done)
        log.info("%.0f%% of the shots are saved.", 100 * done / budget)
        problems = (str(problem) for layer in measured for problem in layer.problems.values())
        for problem, pairs in Counter(problems).items():
            log.warning("Pairs that are cut short: %d. %s", pairs, problem)
        return measured
