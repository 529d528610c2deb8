"""From a counts file to a run."""

import hashlib
from pathlib import Path
from warnings import warn

from qspe.config_file import parse_config, read_keys
from qspe.errors import UsageError
from qspe.exchange.counts_file import read_counts_sheet, stated_gate, to_counts
from qspe.flows.job import Outcome, Progress, RunRejected
from qspe.flows.launch import run_on_counts
from qspe.flows.orders import Order
from qspe.store.layout import Store
from qspe_core.pairs import Pair


def run_import(
    path: Path, gate: str | None, config_path: Path | None, store: Store, progress: Progress
) -> Outcome:
    """The gate is the one given, or the configuration's, the file's or the store's, or CZ."""
    keys = read_keys(config_path, imported_if="always")
    sheet, owner = read_counts_sheet(path), store.owner()
    if isinstance(device := keys["device"], dict):
        known = gate or device.get("gate") or stated_gate(sheet) or getattr(owner, "gate", None)
        stated = device.setdefault("gate", known or "cz")
        if gate not in (None, str(stated).lower()):
            raise UsageError(f"--gate is {gate}, and {config_path} says {stated}")
    config = parse_config(keys, str(config_path or path))
    counts = to_counts(sheet, config.device.gate, config.device.frames, config.device.physical_z)
    for pair in counts:
        if config.device.pairs and str(pair) not in config.device.pairs:
            raise UsageError(f"{path} has counts of {pair}, which {config_path} does not list")
    kept = {pair: found for pair, found in counts.items() if not config.device.excludes(pair)}
    missing = [
        name
        for name in config.device.pairs or ()
        if (pair := Pair.parse(name)) not in counts and not config.device.excludes(pair)
    ]
    if missing:
        warn(
            f"{path} has no counts of {len(missing)} configured pairs, such as {missing[0]}; "
            "is it cut off?",
            stacklevel=1,
        )
    if not kept:
        raise UsageError(f"device.exclude leaves no pair of {path}")
    digest = hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
    provenance = {"command": "import", "source": path.name, "source_sha256": digest, "seed": None}
    tables = {"gates": kept, "crosstalk": {}}
    try:
        return run_on_counts(tables, config, store, Order(config).owner, provenance, True, progress)
    except RunRejected:
        if not known:
            warn("the gate was taken to be cz; if it is not, give --gate", stacklevel=1)
        raise
