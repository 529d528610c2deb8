"""Writing the corrections into the control stack, and keeping those that the device confirms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import cos, isnan, nan, sin

from qspe.device.device import Device
from qspe.device.link import Link
from qspe.device.stack import Stack
from qspe.errors import UsageError
from qspe.experiments import GATES
from qspe.runtime.workers import workers_for
from qspe.schemas.config import Config
from qspe.schemas.proofs import Addition
from qspe.schemas.records import Row
from qspe.schemas.results import Attempts
from qspe.steps.costing import Part
from qspe.steps.holding import begun, device_of, fitted
from qspe.steps.job import Job, Pace
from qspe.steps.refresh import Refreshing
from qspe.steps.run import Run
from qspe.steps.selection import Selection, correctable
from qspe.store.additions import Journal, confirmed_neighbours, expected_after, standing_additions
from qspe.store.layout import Owner
from qspe.store.phases import phases_of
from qspe.store.publication import State, current_state, with_measurements
from qspe.store.result import RunResult
from qspe.store.runs import RunWriter
from qspe.store.snapshot import load, objection
from qspe.store.terms import Terms
from qspe_core.compensation import corrections
from qspe_core.gates import Angles
from qspe_core.pairs import Pair

#: By pair.
Additions = dict[str, list[Addition]]
#: A pair's own Zs are added if their χ² against zero is over this.
_CLEAR = 16
#: The most times that it measures: once, for the other sign, and after taking some back.
_MEASUREMENTS = 3


def apply(job: Job, undo: bool, done: bool) -> RunResult:
    """Add the corrections, or `undo` the last. If that is `done` by hand, only tell the store."""
    if done:
        return _take_note(job, undo)
    with (
        device_of(job) as device,
        workers_for(len(device.couplers), job.config.compute) as workers,
        device.opened(caution=job.caution) as link,
    ):
        adder, state = device.adder(), current_state(job.store)
        if not (wanted := _undoing(job, by_hand=False) if undo else _correcting(job, device)):
            return RunResult()
        adder.check_writable()
        job = fitted(job, device, link, partial(_parts, job, device, link, state, wanted))
        run, link = begun(job, device, link, workers, undo=undo)
        run.writer.base = base = job.store.current()
        assert base
        journal = Journal(run.writer.id, base.name, job.config.apply.add, job.config_path, {}, {})
        with (stack := Stack(adder, job.store, journal)).borrowed(list(wanted), job.caution):
            return _Applying(run, device, link, stack, state, wanted).finish(undo)


def _exported(job: Job, rows: Sequence[Row]) -> Additions:
    """What `qspe export --format phases` has."""
    near, found = Terms(load(job.store.root), allow_expired=True).third_phases, Additions()
    for row in rows:
        zs = phases_of(row, near[row["pair"]] if job.config.apply.neighbours else {}, "radians")
        own = [(row[f"qubit_{x}"], zs[f"z_{x}"], zs[f"z_before_{x}"]) for x in "ab"]
        found[row["pair"]] = [
            Addition(qubit=qubit, angle=angle, angle_before=before, outcome="done")
            for qubit, angle, before in (*own, *((*x, 0.0) for x in zs["z_neighbours"].items()))
        ]
    return found


def _correcting(job: Job, device: Device) -> Additions:
    """Those that stand clear of zero, in the sign that the stack had last time."""
    rows = list(correctable(job, device, load(job.store.root)).values())
    earlier = (x for run in standing_additions(job.store) for own in run.values() for x in own)
    sign, found = next((x.sent / x.angle for x in earlier if abs(x.sent) > 0), 1.0), Additions()
    for row, (a, b, *others) in zip(rows, _exported(job, rows).values(), strict=True):
        if a.angle_before:
            job.caution(f"{row['pair']} is left out, since its gate needs Zs before it too")
            continue
        chi2 = sum((x.angle / (row[f"z_{k}_std"] or 1e-9)) ** 2 for k, x in (("a", a), ("b", b)))
        if own := [a, b] * (chi2 > _CLEAR) + others:
            found[row["pair"]] = [replace(x, sent=sign * x.angle, outcome="kept") for x in own]
    return found


def _undoing(job: Job, by_hand: bool) -> Additions:
    """The last of each named pair, or else all of the last run."""
    found, state = Additions(), current_state(job.store)
    for run in standing_additions(job.store):
        found = {p: own for p, own in run.items() if p in (job.named or run)} | found
        if found.keys() >= set(job.named or ()):
            break
    if (lacking := set(job.named or ()) - found.keys()) or not found:
        raise UsageError(f"{min(lacking, default='the store')} has no applied correction to undo")
    if by_hand and (ours := [pair for pair, own in found.items() if not isnan(own[0].sent)]):
        job.caution(
            f"qspe added the Zs of {len(ours)} of these pairs, such as {ours[0]}, and now takes "
            "them to be gone. If they are still in the stack, run `qspe refresh`"
        )
    for pair, own in found.items():
        if reason := objection(state["gates", pair].row, allow_expired=True, to_correct=True):
            raise UsageError(f"{reason} Its Zs can be taken back once it is measured")
        if isnan(own[0].sent) and not by_hand:
            raise UsageError(
                f"{pair} was corrected by hand; take that back yourself, then give --undo --done"
            )
    return {
        pair: [
            Addition(
                qubit=x.qubit,
                angle=-x.angle,
                angle_before=-x.angle_before,
                sent=nan if by_hand else -x.sent,
                outcome="undone",
            )
            for x in own
        ]
        for pair, own in found.items()
    }


def _take_note(job: Job, undo: bool) -> RunResult:
    store, owner = job.store, Owner.of(job.config)
    with store.locked(owner, job.wait), workers_for(0, job.config.compute) as workers:
        if store.journal.exists() or store.applying.exists():
            raise UsageError("a change of the stack was cut short; `qspe refresh` ends it")
        state = current_state(store)
        wanted = _undoing(job, by_hand=True) if undo else _exported(job, _usable(job, state))
        if not (wanted := {p: own for p, own in wanted.items() if any(map(_turns, own))}):
            return RunResult()
        record = {"command": "apply", "seed": None, "config": job.config.recorded(), "undo": undo}
        run = Run(job, RunWriter(store, owner, record), workers)
        for pair, own in wanted.items():
            run.tables["measurements"] += expected_after(state["gates", pair], own, run.writer.id)
            run.tables.add_details(GATES, Pair.settled(pair), own)
        return run.finish()


def _turns(addition: Addition) -> bool:
    """A correction that was noted before has left nothing but rounding."""
    return abs(addition.angle) + abs(addition.angle_before) > 1e-9


def _usable(job: Job, state: State) -> list[Row]:
    """Those that the export has. It leaves out the expired, unless they are asked for."""
    rows = {pair: own.row for (table, pair), own in state.items() if table == "gates"}
    for pair in job.named or ():
        lack = f"the store has no pair {pair}"
        if reason := objection(rows[pair], True, to_correct=True) if pair in rows else lack:
            raise UsageError(reason)
    usable = job.named or [p for p, row in rows.items() if not objection(row, False, True)]
    if not usable:
        raise UsageError("no pair has phases that are valid; --pairs names expired ones")
    if left := sorted(
        p
        for p, row in rows.items()
        if p not in usable and not job.named and not objection(row, True, True)
    ):
        job.caution(
            f"pairs that have expired, and are taken to be as they were: {len(left)}, such as "
            f"{left[0]}. If you corrected them too, name them with --pairs"
        )
    return [rows[pair] for pair in usable]


def _parts(
    job: Job,
    device: Device,
    link: Link,
    state: State,
    wanted: Additions,
    config: Config,
    pace: Pace,
) -> list[Part]:
    expected = [x for p, own in wanted.items() for x in expected_after(state["gates", p], own, "")]
    pairs = [pair for pair in device.couplers if str(pair) in wanted]
    refreshing = Refreshing(job, device, link, with_measurements(state, expected))
    return refreshing.parts(pairs, config, pace) * _MEASUREMENTS


@dataclass
class _Applying:
    """`state` is the store's from before. The others are by pair, and of its last measurement."""

    run: Run
    device: Device
    link: Link
    stack: Stack
    state: State
    additions: Additions
    expected: dict[str, list[Row]] = field(default_factory=dict)
    attempts: dict[str, Attempts] = field(default_factory=dict)

    def finish(self, undo: bool) -> RunResult:
        run = self.run
        self._measure(list(self.additions))
        if not undo and self._response(self.additions) < 0:
            self.additions = {
                pair: [replace(x, sent=-x.sent) for x in own]
                for pair, own in self.additions.items()
            }
            self._measure(list(self.additions))
        if not (undo or any(own["phases"].is_trusted for own in self.attempts.values())):
            run.rejections.append(_objection(next(iter(self.attempts.values()))))
        while not (undo or run.rejections) and (restored := self._restore_the_useless()):
            self._measure(restored)
        pairs = [own["phases"].pair for own in self.attempts.values()]
        expected = [each for own in self.expected.values() for each in own]
        run.record(Selection(GATES, pairs), list(self.attempts.values()))
        new = run.tables["measurements"]
        new += expected + confirmed_neighbours(with_measurements(self.state, expected), new)
        for pair in pairs:
            run.tables.add_details(GATES, pair, self.additions[str(pair)])
        return run.finish()

    def _measure(self, names: Sequence[str]) -> None:
        """With the stack as the additions have it. What it should now show is the basis."""
        standing = {
            pair: [x for x in own if x.outcome != "restored"]
            for pair, own in self.additions.items()
        }
        self.stack.move_to(
            {p: {x.qubit: x.sent for x in own} for p, own in standing.items() if own}
        )
        for name in names:
            after = expected_after(self.state["gates", name], standing[name], self.run.writer.id)
            self.expected[name] = after * bool(standing[name])
        state = with_measurements(self.state, (x for own in self.expected.values() for x in own))
        pairs = [pair for pair in self.device.couplers if str(pair) in names]
        found = Refreshing(self.run.job, self.device, self.link, state).start(self.run, pairs)()
        for own in self.run.judge(Selection(GATES, pairs), found, "validate-trial"):
            self.attempts[name := str(own["phases"].pair)] = own
            left = _left(own, self.state["gates", name].row["gate"])
            self.additions[name] = [
                x if x.outcome == "restored" else replace(x, left=left.get(x.qubit, nan))
                for x in self.additions[name]
            ]

    def _response(self, additions: Mapping[str, Sequence[Addition]]) -> int:
        """Whether the stack's Zs went the way that was meant (1), the other way, or nowhere."""
        seen = [x for own in additions.values() for x in own if not isnan(x.left)]
        return max((1, 0, -1), key=lambda way: sum(cos(x.left - (1 - way) * x.angle) for x in seen))

    def _restore_the_useless(self) -> list[str]:
        """A pair's own Zs stay or go together, and so do those of its neighbours."""
        restored = set()
        for is_own in (True, False):
            groups = {
                pair: group
                for pair, own in self.additions.items()
                if (
                    group := [
                        x
                        for x in own
                        if x.outcome == "kept" and (x.qubit in Pair.settled(pair).names) == is_own
                    ]
                )
            }
            responds = self._response(groups) == 1
            for pair, group in groups.items():
                before, after = (
                    sum(sin(getattr(x, k) / 2) ** 2 for x in group) for k in ("angle", "left")
                )
                if responds and after < before:
                    continue
                reason = "Its error did not fall." if responds else _NO_EFFECT[is_own]
                reason = _objection(self.attempts[pair]) if isnan(after) else reason
                gone = {x.qubit: replace(x, outcome="restored", reason=reason) for x in group}
                self.additions[pair] = [gone.get(x.qubit, x) for x in self.additions[pair]]
                restored.add(pair)
        return sorted(restored)


_NO_EFFECT = {
    True: "The gates did not change as they should; check that the next circuit gets the new Zs.",
    False: "Zs on third qubits had no effect; if gates lack them, set apply.neighbours = false.",
}


def _left(attempts: Attempts, gate: str) -> dict[str, float]:
    """The correction that each qubit still needs."""
    own = attempts["phases"]
    if not (own.is_trusted and own.result and own.modelled):
        return {}
    row = own.result.row()
    zs = corrections(Angles(*(row[name] for name in Angles._fields)), gate).after
    near = {each.qubit: -each.phase for each in own.modelled.neighbours}
    return near | dict(zip(own.pair.names, zs, strict=True))


def _objection(attempts: Attempts) -> str:
    verdict = attempts["phases"].verdict
    return " ".join(
        ["The new phases could not be measured.", *(verdict.reasons[:1] if verdict else ())]
    )
