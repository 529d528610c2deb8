"""Turning the knobs of some pairs' pulses until their gates are right."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from qspe.device.device import Device
from qspe.device.knobs import Knobs
from qspe.device.link import Link
from qspe.experiments import GATES
from qspe.runtime.workers import workers_for
from qspe.schemas.config import Config
from qspe.schemas.records import Row
from qspe.schemas.results import Attempts
from qspe.steps.costing import Costing, Part
from qspe.steps.holding import begun, device_of, fitted
from qspe.steps.job import Job, Pace
from qspe.steps.measuring import Measuring
from qspe.steps.past_runs import earlier_trials
from qspe.steps.phase_model import survey_after_gates
from qspe.steps.placing import placed
from qspe.steps.refresh import Refreshing
from qspe.steps.retuning import Retuning, TrialBudget, Values
from qspe.steps.run import Run
from qspe.steps.selection import Selection, coupled, working
from qspe.store.publication import current_state, disturbed_rows, rows_with_values
from qspe.store.result import RunResult
from qspe.store.rows import RETUNING, expiries, withdrawal
from qspe_core.counts import first_time
from qspe_core.pairs import Pair


def retune(job: Job, dry_run: bool) -> RunResult:
    """Tune the pairs layer by layer, keep what has gained, and publish the new gates."""
    config, store = job.config, job.store
    with device_of(job) as device:
        chosen = coupled(config, device.couplers, job.named)
        with (
            workers_for(len(chosen), config.compute) as workers,
            device.opened(caution=job.caution) as link,
        ):
            chosen = working(chosen, device, job.caution)
            job = fitted(job, device, link, partial(_parts, job, device, link, chosen))
            knobs = Knobs(device.driver(), config, chosen)
            run, link = begun(job, device, link, workers, dry_run=dry_run)
            run.writer.base = store.current()
            with knobs.borrowed(store, run.writer.id, job.config_path, job.caution):
                result = _Bench(run, device, link, knobs).retune(chosen, dry_run)
            # A knob that is back at its old value may have backlash, and any moves its neighbours.
            usable = working(coupled(config, device.couplers, None), device, lambda _: None)
            refreshing = Refreshing.of(job, device, link)
            expired = disturbed_rows(store) & refreshing.past.keys()
            if again := [pair for pair in usable if str(pair) in expired]:
                own = replace(job, command="refresh", pairs=list(map(str, again)))
                replace(refreshing, job=own).as_a_run(workers, again, others=None)()
            return result


def _parts(
    job: Job, device: Device, link: Link, pairs: Sequence[Pair], config: Config, pace: Pace
) -> list[Part]:
    """If every trial is needed, and then every pair a refresh."""
    costing, budget, found = Costing(device, link, job.store), TrialBudget.of(config), list[Part]()
    for layer in device.layers.of(pairs, GATES):
        for own, times in ((budget.first, 1), (budget.trial, budget.trials - 1), (budget.final, 1)):
            found += costing.sweep([Selection(GATES, layer)], own, pace) * times
    names = {name for pair in pairs for name in pair.names}
    past = (refreshing := Refreshing.of(job, device, link)).past
    near = [
        pair for pair in device.couplers if names.intersection(pair.names) and str(pair) in past
    ]
    return found + refreshing.parts(near, config, pace)


@dataclass(frozen=True)
class _Bench:
    """One layer's pairs are tuned together: each trial is one short sweep of them all."""

    run: Run
    device: Device
    link: Link
    knobs: Knobs

    def retune(self, chosen: Sequence[Pair], dry_run: bool) -> RunResult:
        run, config = self.run, self.run.job.config
        earlier, state = (
            earlier_trials(run.job.store, chosen),
            current_state(run.job.store, run.writer.base),
        )
        each = {p: Retuning(p, config, self.knobs.old[p], earlier[p]) for p in chosen}
        gained, ended = dict[Pair, Attempts](), dict[str, Row]()
        for layer in self.device.layers.of(chosen, GATES):
            new = self.tune({pair: each[pair] for pair in layer}, len(chosen))
            rows = rows_with_values(state) + [GATES.name_of(config, p).row() for p in gained]
            ended |= {e["pair"]: e for e in expiries(rows, self.knobs.turned.intersection(layer))}
            ended = {name: row for name, row in ended.items() if Pair.settled(name) not in new}
            gained |= new
        for pair, own in gained.items():  # What was measured before is of the old pulse.
            name, time = GATES.name_of(config, pair).row(), first_time(own["gates"].counts)
            run.tables["measurements"].append(withdrawal("gates", name, RETUNING, time))
        run.record(Selection(GATES, list(gained)), list(gained.values()))
        run.tables["measurements"] += ended.values()
        for pair, tuning in each.items():
            run.tables.add_details(GATES, pair, tuning.details(dry_run))
        if not any(tuning.was_measured for tuning in each.values()):
            run.rejections.append(f"{chosen[0]}: {each[chosen[0]].objection}")
        return run.finish(publishing=bool(gained) and not dry_run)

    def tune(self, layer: Mapping[Pair, Retuning], total: int) -> dict[Pair, Attempts]:
        """The full measurements of the pairs that have gained, which keep their new values."""
        budget, progress = TrialBudget.of(self.run.job.config), self.run.job.progress
        for number in range(budget.trials):
            if wanted := {pair: found for pair, own in layer.items() if (found := own.ask())}:
                config = budget.trial if number else budget.first
                for pair, trial in self._measured(wanted, config, number, "trials").items():
                    layer[pair].tell(*trial)
            progress("Retuning", len(layer), total * (budget.trials + 1))
        wanted = {pair: found for pair, own in layer.items() if (found := own.proposal())}
        finals = self._measured(wanted, budget.final, 0) if wanted else {}
        for pair, final in finals.items():
            layer[pair].conclude(*final)
        self.knobs.turn({p: self.knobs.old[p] for p, own in layer.items() if own.objection})
        progress("Retuning", len(layer), total * (budget.trials + 1))
        return {pair: own for pair, (_, own) in finals.items() if not layer[pair].objection}

    def _measured(
        self, wanted: Mapping[Pair, Values], config: Config, number: int, name: str | None = None
    ) -> dict[Pair, tuple[Values, Attempts]]:
        """Trials' counts are stored apart, under `name`, since each is of another pulse."""
        values, run, pairs = self.knobs.turn(wanted), self.run.quietly_with(config), sorted(wanted)
        measuring = Measuring(run, GATES, self.device, self.link, stored_as=name)
        # With no past, since a gate that was changed on purpose has not jumped.
        attempts = run.examine(GATES, measuring.layers(pairs, number, "Measuring"), {})()
        attempts = placed(
            run.job.tasks, run.job.config, survey_after_gates(measuring), attempts, {}
        )
        judged = run.judge(
            Selection(GATES, pairs), attempts, f"validate-{name or 'final'}-{number}"
        )
        return {pair: (values[pair], own) for pair, own in zip(pairs, judged, strict=True)}
