"""Working out what to measure, from the command and from what the store holds."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from warnings import warn

from qspe.config_file import parse_config, read_config
from qspe.errors import UsageError
from qspe.flows.job import Choice
from qspe.schemas.config import Config
from qspe.schemas.device import Device
from qspe.schemas.tables import FORMAT_VERSION, PUBLISHED, Row
from qspe.store import files
from qspe.store.layout import Owner, Store
from qspe.store.runs import deciding_run, saved_counts
from qspe.store.snapshot import load
from qspe_core.pairs import Pair

#: Counts can be joined if these agree. How the device is reached may differ.
_PHYSICS: Any = {
    "device": set(Device.model_fields)
    - {"acquire", "release", "retries", "retry_delay", "timeout"},
    **dict.fromkeys(("protocol", "crosstalk", "simulation"), True),
}


@dataclass(frozen=True)
class Order:
    """A sweep or a rerun. It measures the `named` pairs, or those `chosen`, or else all."""

    config: Config
    config_path: Path | None = None
    command: str = "sweep"
    named: Sequence[Pair] = ()
    chosen: Choice | None = None
    seed: int = field(default_factory=lambda: secrets.randbits(32))
    resumes: Path | None = None

    @property
    def owner(self) -> Owner:
        device = self.config.device
        return Owner(device.label, device.gate, device.is_simulated)

    @property
    def choice(self) -> Choice | None:
        return dict.fromkeys(PUBLISHED, self.named) if self.named else self.chosen

    def provenance(self) -> Row:
        choice = self.choice
        return {
            "command": self.command,
            "seed": self.seed,
            "config": self.config.model_dump(mode="json"),
            "config_path": self.config_path,
            "pairs": choice and {table: list(map(str, pairs)) for table, pairs in choice.items()},
        }


def sweep_order(path: Path | None, named: Sequence[Pair] = ()) -> Order:
    config = read_config(path)
    if config.device.imported:
        raise UsageError(f"{path}: an imported device has no sampler; use `qspe plan` and `import`")
    return Order(config, path and path.resolve(), named=named)


def recorded_order(manifest: Row) -> Order:
    config = parse_config(manifest["config"], f"run {manifest['run_id']}")
    path, pairs = manifest["config_path"], manifest["pairs"]
    chosen = pairs and {table: list(map(Pair.parse, names)) for table, names in pairs.items()}
    return Order(config, path and Path(path), manifest["command"], (), chosen, manifest["seed"])


def rerun_order(store: Store, path: Path | None, named: Sequence[Pair] = ()) -> Order | None:
    """The named pairs, or all that are neither ok nor acknowledged; None if there are none."""
    base = sweep_order(path) if path else last_order(store)
    order = Order(base.config, base.config_path, "rerun", named)
    store.admit(order.owner)
    if named:
        return order
    snapshot = load(store.root)
    chosen = {
        table: [
            pair
            for row in snapshot.rows(table)
            if row["status"] != "ok" and not row["acknowledged"]
            if order.config.measures(table, pair := Pair.parse(row["pair"]))
        ]
        for table in PUBLISHED
    }
    return replace(order, chosen=chosen) if any(chosen.values()) else None


def resume_order(store: Store, path: Path | None, named: Sequence[Pair] = ()) -> Order | None:
    """The newest run or whole sweep again, if it was cut short; None if it was not."""
    manifest = deciding_run(store)
    if not manifest or manifest["command"] == "import":
        return None
    newest, refusal = (
        store.unfinished / manifest["run_id"],
        f"cannot resume run {manifest['run_id']}",
    )
    if not newest.exists():
        return None
    if manifest["format_version"] < FORMAT_VERSION:
        return _anew(manifest, path, named)
    order = replace(recorded_order(manifest), resumes=newest)
    if path:
        given = sweep_order(path)
        old, new = (o.config.model_dump(mode="json", include=_PHYSICS) for o in (order, given))
        if differences := [f"[{name}]" for name in old if old[name] != new[name]]:
            raise UsageError(f"{refusal}: its configuration differs in {', '.join(differences)}")
        order = replace(order, config=given.config, config_path=given.config_path)
    if named and set(named) != set((order.chosen or {}).get("gates", ())):
        raise UsageError(f"{refusal}: it measured other pairs; leave out --pairs")
    now, hours = datetime.now(UTC), order.config.limits.resume_hours
    age = now - min(saved_counts(newest)["time"].unique().to_pylist(), default=now)
    if age > timedelta(hours=hours):
        raise UsageError(
            f"{refusal}: its counts are {age.total_seconds() / 3600:.1f} hours old, and "
            f"limits.resume_hours is {hours:g}; sweep without --resume"
        )
    return order


def _anew(manifest: Row, path: Path | None, named: Sequence[Pair]) -> Order:
    """The same order without its counts, which today's designs would take for their own."""
    warn(
        f"run {manifest['run_id']} was begun by an earlier release, with other circuits, so its "
        "pairs are measured anew",
        stacklevel=1,
    )
    order = replace(recorded_order(manifest), named=named)
    given = sweep_order(path) if path else order
    return replace(order, config=given.config, config_path=given.config_path)


def last_order(store: Store) -> Order:
    store.known_owner()
    for folder in reversed(store.folders(store.runs)):
        if (manifest := files.read_manifest(folder))["command"] in ("sweep", "rerun"):
            return recorded_order(manifest)
    raise UsageError(f"{store.root} holds no finished sweep; give a configuration")
