"""From a stored run to a new one on the same counts."""

from pathlib import Path

from qspe.config_file import parse_config, read_config
from qspe.errors import UsageError
from qspe.flows.job import Outcome, Progress, quiet
from qspe.flows.launch import run_on_counts
from qspe.schemas.tables import PUBLISHED, Row
from qspe.store import files
from qspe.store.counts import from_rows
from qspe.store.layout import Owner, Store
from qspe.store.upkeep import pruned_runs
from qspe_core.counts import Counts
from qspe_core.pairs import Pair
from qspe_core.preparation import BELL_PHASES


def run_refit(
    folder: Path, store: Store, config_path: Path | None, publish: bool, progress: Progress = quiet
) -> Outcome:
    """Estimate again from a run's folder. Of another configuration, the device does not count."""
    manifest = files.read_manifest(folder)
    if "run_id" not in manifest or "status" not in manifest:
        raise UsageError(f"{folder} is not the folder of a finished run")
    if folder.name in pruned_runs(store) and not (folder / "counts.parquet").exists():
        raise UsageError(f"the counts of run {folder.name} were pruned")
    recorded = manifest["config"]
    if config_path:
        given = read_config(config_path, imported_if="always").model_dump(mode="json")
        recorded = given | {key: recorded[key] for key in ("device", "simulation")}
        recorded["crosstalk"] = given["crosstalk"] or manifest["config"]["crosstalk"]
    config = parse_config(recorded, str(config_path or folder))
    rows = files.read_table(folder, "counts").to_pylist()
    if not rows:
        raise UsageError(f"run {folder.name} has no counts")
    estimator = config.protocol.estimator
    if estimator != "likelihood" and not any(row["prep"] in BELL_PHASES for row in rows):
        raise UsageError(f'{estimator} needs the counts of a run with design = "uniform"')
    owner = Owner(manifest["device"], manifest["gate"], manifest["simulated"])
    provenance = {"command": "refit", "source": manifest["run_id"], "seed": manifest["seed"]}
    provenance["pairs"] = manifest.get("pairs")
    counts = {table: from_rows(table, rows) for table in PUBLISHED}
    cut = {table: _cut_short(folder, table, counts[table]) for table in PUBLISHED}
    return run_on_counts(counts, config, store, owner, provenance, publish, progress, cut)


def _cut_short(folder: Path, table: str, counts: Counts) -> dict[Pair, Row]:
    """The pairs that the device or the clock cut short. Their few counts stay untrusted."""
    return {
        pair: {code: " ".join(row["reasons"])}
        for row in files.read_table(folder, table).to_pylist()
        if (pair := Pair.parse(row["pair"])) in counts
        for code in {"device_error", "out_of_time"}.intersection(row["reason_codes"])
    }
