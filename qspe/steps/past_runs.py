"""What a store's earlier runs leave to do: a rerun, the rest of a sweep, or a refit."""

import os
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple
from warnings import warn

from qspe.config_file import ConfigSource, origin_of, parse_config, read_config
from qspe.errors import QspeError, UsageError
from qspe.experiments import GATES, TABLES
from qspe.experiments.gates.result import OF_THE_PULSE
from qspe.schemas.config import Config
from qspe.schemas.records import Row
from qspe.steps.inputs import Setup
from qspe.steps.selection import Wanted
from qspe.store import files, upgrade
from qspe.store.layout import Store
from qspe.store.pending import time_in_queues
from qspe.store.private import config_of
from qspe.store.publication import current_state
from qspe.store.runs import UPKEEP, deciding_run, finished_manifest, saved_counts
from qspe.store.snapshot import load
from qspe.store.upkeep import pruned_runs
from qspe.usage import Usage
from qspe_core.circuits import Durations
from qspe_core.pairs import Pair

#: Counts can be joined though these differ.
_NOT_PHYSICS: Any = {
    "device": {
        "acquire",
        "release",
        "retries",
        "retry_delay",
        "timeout",
        "acquire_timeout",
        "simulated",
        "run_options",
        "platform_folder",
    },
    "timing": {*Durations._fields, "pairs"},
    **dict.fromkeys(("limits", "drift", "schedule", "compute", "refresh", "retune"), True),
    **dict.fromkeys(("prove", "apply", "publish"), True),
}
_RETUNES_SEARCHED, _RETUNES_KEPT = 100, 2


class Interrupted(NamedTuple):
    """A run to make again. `resumes` is its id, if its counts can be taken over."""

    setup: Setup
    command: str
    pairs: Wanted
    usage: Usage | None
    seed: int
    seconds: float | None
    resumes: str | None


def last_setup(store: Store, or_else: Sequence[str] = ()) -> Setup:
    """That of the last sweep or rerun, `or_else` of the last of those commands."""
    store.known_owner()
    for commands in (("sweep", "rerun"), or_else):
        for folder in reversed(store.folders(store.runs)):
            if (manifest := files.read_manifest(folder))["command"] in commands:
                return _recorded(manifest)
    raise UsageError(f"{store.root} holds no finished sweep; give a configuration")


def check_engine_config(store: Store, config: Config) -> None:
    """Each configuration of a processor has gates of its own, and so needs a store of its own."""
    if not (engine := config.device.engine):
        return
    for folder in reversed(store.folders(store.runs)):
        if old := files.read_manifest(folder).get("config", {}).get("device", {}).get("engine"):
            if old["device_config"] == engine.device_config:
                return
            was, now = (
                name or "the default" for name in (old["device_config"], engine.device_config)
            )
            raise UsageError(
                f"{store.root} holds results of device_config {was}, not of {now}; "
                "give another --store"
            )


def needing_a_rerun(store: Store, config: Config) -> dict[str, list[str]] | None:
    """The pairs that are neither ok nor acknowledged, and one of each flagged qubit; or None."""
    snapshot = load(store.root)  # It says why there is nothing to start from, if so.
    chosen: dict[str, list[str]] = {name: [] for name in TABLES}
    for (name, pair), (row, measurements) in current_state(store).items():
        table = TABLES[name]
        if row["status"] == "ok" or row["acknowledged"]:
            continue
        left_out = {e.name for e in table.swept[1:] if not getattr(config, e.name)}
        causes = {each["experiment"] for each in measurements if each["status"] != "ok"}
        if causes - left_out and table.measures(config, Pair.settled(pair)):
            chosen[name].append(pair)
    rows = [
        row for row in snapshot.rows("gates") if GATES.measures(config, Pair.settled(row["pair"]))
    ]
    for qubit in (row["qubit"] for row in snapshot.rows("qubits") if row["status"] == "flagged"):
        own = [row["pair"] for row in rows if qubit in (row["qubit_a"], row["qubit_b"])]
        chosen["gates"] += own[:1] * set(own).isdisjoint(chosen["gates"])
    return chosen if any(chosen.values()) else None


def needing_a_retune(store: Store, config: Config) -> list[str]:
    """The pairs that are flagged for what a pulse decides, and not acknowledged."""
    return [
        row["pair"]
        for row in load(store.root).rows("gates")
        if row["status"] == "flagged" and not row["acknowledged"]
        if OF_THE_PULSE.intersection(row["reason_codes"])
        if TABLES["gates"].measures(config, Pair.settled(row["pair"]))
    ]


def earlier_trials(store: Store, pairs: Sequence[Pair]) -> dict[Pair, list[list[Row]]]:
    """Those of each pair's last few retunes, which show what its knobs do."""
    found: dict[Pair, list[list[Row]]] = {pair: [] for pair in pairs}
    for path in sorted(store.runs.glob("*/trials.parquet"), reverse=True)[:_RETUNES_SEARCHED]:
        with suppress(QspeError):  # Without them it only takes longer.
            rows = files.read_table(path.parent, "trials").to_pylist()
            for name, group in groupby(rows, key=lambda row: row["pair"]):
                if len(own := list(group)) > 2 and (pair := Pair.settled(name)) in found:
                    found[pair] = [*found[pair], own][:_RETUNES_KEPT]
    return found


def to_refit(store: Store, name: str | os.PathLike[str] | None) -> Path:
    """By default the last run that measured whole gates."""
    folder = store.find_run(name)
    for each in [folder] if name is not None else reversed(store.folders(store.runs)):
        if finished_manifest(each)["command"] not in UPKEEP:
            return each
    raise UsageError(f"run {folder.name} is no sweep, and cannot be fitted again")


def interrupted(store: Store, given: Setup | None, named: list[str] | None) -> Interrupted | None:
    """The newest run or whole sweep, if it was cut short."""
    manifest = deciding_run(store, failures=False)
    if not manifest or manifest["command"] == "import":
        return None
    if not (store.unfinished / (name := manifest["run_id"])).exists():
        return None
    recorded = _recorded(manifest, needs_secrets=not given)
    usage = manifest.get("usage") and Usage(**manifest["usage"])
    run = Interrupted(
        given or recorded,
        manifest["command"],
        manifest["pairs"],
        usage,
        manifest["seed"],
        manifest.get("seconds"),
        name,
    )
    if not upgrade.can_resume(manifest):
        warn(
            f"run {name} was begun by an earlier release, with other circuits, so its pairs are "
            "measured anew",
            stacklevel=1,
        )
        return run._replace(pairs=named or run.pairs, resumes=None)
    refusal = f"cannot resume run {name}"
    old, new = (each.config.recorded(_NOT_PHYSICS) for each in (recorded, run.setup))
    if config_of(manifest, needs_secrets=False) is manifest["config"] and "secrets" in manifest:
        new["device"]["options"] = {}  # Another user cannot compare them.
    if differences := [f"[{key}]" for key in old if old[key] != new[key]]:
        raise UsageError(f"{refusal}: its configuration differs in {', '.join(differences)}")
    measured = {pair for pairs in (manifest["pairs"] or {}).values() for pair in pairs}
    if named and set(named) != measured:
        raise UsageError(f"{refusal}: it measured other pairs; leave out --pairs")
    now, hours = datetime.now(UTC), run.setup.config.limits.resume_hours
    counts = saved_counts(store.unfinished / name)
    age = now - min(counts["time"].unique().to_pylist(), default=now)
    queued = time_in_queues(store.unfinished / name, counts["job_id"].unique().to_pylist())
    # Values that would be published as expired are worth no more of the device's time.
    spare = timedelta(hours=max(run.setup.config.limits.valid_hours - hours, 0))
    if age - min(queued, spare) > timedelta(hours=hours):
        raise UsageError(
            f"{refusal}: its counts are {age.total_seconds() / 3600:.1f} hours old, and "
            f"limits.resume_hours is {hours:g}; sweep without --resume"
        )
    return run


def refit_config(folder: Path, store: Store, source: ConfigSource) -> Config:
    """The run's own; or another, with the run's device and any experiment that it leaves out."""
    recorded = config_of(finished_manifest(folder), needs_secrets=False)
    if folder.name in pruned_runs(store) and not (folder / "counts.parquet").exists():
        raise UsageError(f"the counts of run {folder.name} were pruned")
    if source is None:
        return parse_config(recorded, str(folder))
    given = read_config(source, imported_if="always").recorded()
    changed = {key: x for key, x in given.items() if x and key not in ("device", "simulation")}
    if "timing" in changed:  # The lengths that the back end stated are in the run's own section.
        stated = {key: x for key, x in changed["timing"].items() if x}
        changed["timing"] = (recorded.get("timing") or {}) | stated
    return parse_config(recorded | changed, origin_of(source))


def _recorded(manifest: Row, needs_secrets: bool = True) -> Setup:
    config = parse_config(config_of(manifest, needs_secrets), f"run {manifest['run_id']}")
    return Setup(config, manifest["config_path"])
