"""A counts file, checked against its configuration and its store."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import NamedTuple
from warnings import warn

from qspe.config_file import ConfigSource, origin_of, parse_config, read_keys
from qspe.errors import QspeError, UsageError
from qspe.exchange.counts_file import read_counts_sheet, stated_gates, to_counts
from qspe.exchange.plan_results import read_results
from qspe.pair_lists import pair_names
from qspe.schemas.config import Config, TimingSection
from qspe.schemas.device import keeps_names
from qspe.schemas.records import Row
from qspe.store import files
from qspe.store.history import lineage
from qspe.store.layout import Store
from qspe.store.publication import current_rows
from qspe_core.counts import Counts
from qspe_core.gates import gate_name
from qspe_core.pairs import Pair

#: Files that were copied together may have their times in any order.
_AT_ONCE = timedelta(minutes=10)
_SNAPSHOTS_SEARCHED = 1000


class Import(NamedTuple):
    """`guessed` says that nothing named the gate."""

    config: Config
    counts: Counts
    sha256: str | None
    written: datetime
    guessed: bool


def read_import(
    path: Path,
    plan: Path | None,
    gate: str | None,
    source: ConfigSource,
    store: Store,
    typed: Sequence[str] | None,
) -> Import:
    """The gate is the one given, or the configuration's, the file's or the store's, or CZ."""
    keys, origin = read_keys(source, imported_if="always"), origin_of(source)
    try:
        gate = gate and gate_name(gate)
    except ValueError as error:
        raise UsageError(f"the gate {error}") from None
    as_json = plan or path.suffix.lower() == ".json"
    sheet = read_results(path, plan or path.parent) if as_json else read_counts_sheet(path)
    if isinstance(device := keys["device"], dict):
        device.setdefault("qubits", "named" if store.named else "auto")
        found = _gates(stated_gates(sheet, keeps_names(keys)), store)
        given = gate or device.get("gate")
        keys["device"] = ({"gate": given} if given else found) | device
    config = parse_config(keys, str(path) if source is None else origin)
    if gate not in (None, config.device.gate):
        raise UsageError(f"--gate is {gate}, and {origin} says {config.device.gate}")
    digest = hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
    written = datetime.fromtimestamp(path.stat().st_mtime, UTC)
    counts = to_counts(sheet, config.device, _if_older(written, digest, store) if digest else None)
    named = pair_names(typed, config.device.named)
    for pair in counts:
        if config.device.pairs and str(pair) not in config.device.pairs:
            raise UsageError(f"{path} has counts of {pair}, which {origin} does not list")
    kept = {pair: found for pair, found in counts.items() if not config.device.excludes(pair)}
    missing = [
        name
        for name in config.device.pairs or ()
        if (pair := Pair.settled(name)) not in counts and not config.device.excludes(pair)
    ]
    if named:
        if absent := [name for name in named if Pair.settled(name) not in kept]:
            raise UsageError(f"{path} has no counts of {absent[0]}, or device.exclude retires it")
        kept = {pair: found for pair, found in kept.items() if str(pair) in named}
    elif missing:
        warn(
            f"{path} has no counts of {len(missing)} configured pairs, such as {missing[0]}; "
            "is it cut off?",
            stacklevel=1,
        )
    if any(count.setting.kind == "timing" for found in kept.values() for count in found):
        config = config.model_copy(update={"timing": config.timing or TimingSection()})
    if not kept:
        raise UsageError(f"device.exclude leaves no pair of {path}")
    return Import(
        config, kept, digest, written, guessed=keys["device"].keys().isdisjoint(("gate", "gates"))
    )


def _if_older(written: datetime, digest: str, store: Store) -> datetime | None:
    """The latest that a file's counts can be from, if the store has something newer."""
    newer = datetime.min.replace(tzinfo=UTC)
    for manifest in islice(lineage(store), _SNAPSHOTS_SEARCHED):
        published = datetime.fromisoformat(manifest["published_at"])
        if manifest["command"] == "import":
            with suppress(QspeError):
                run = files.read_manifest(store.runs / manifest["snapshot_id"])
                if run.get("source_sha256") == digest:  # This is a copy.
                    written = min(written, datetime.fromisoformat(run["started_at"]))
                elif run.get("source_written_at"):
                    newer = max(newer, datetime.fromisoformat(run["source_written_at"]) - _AT_ONCE)
        elif manifest["command"] in ("sweep", "rerun", "refresh", "retune", "invalidate", "apply"):
            newer = max(newer, published)
    return written if written < newer else None


def _gates(stated: Mapping[str, str], store: Store) -> Row:
    """The keys `gate` and `gates`, as far as a file and its store say."""
    usual = getattr(store.owner(), "gate", None)
    own = {row["pair"]: row["gate"] for row in current_rows(store)["gates"] if row["gate"] != usual}
    others = Counter(gate for pair, gate in stated.items() if pair not in own)
    # A file of one other gate is more likely to be in the wrong store, and is then refused.
    if len(set(stated.values())) == 1 or not usual:
        usual = next(iter(dict(others.most_common(1))), usual)
    gates = {pair: gate for pair, gate in {**own, **stated}.items() if gate != usual}
    return {"gate": usual, "gates": gates} if usual else {}
