"""A counts file, checked against its configuration and its store."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from warnings import warn

from qspe.config_file import ConfigSource, origin_of, parse_config, read_keys
from qspe.errors import UsageError
from qspe.exchange.counts_file import read_counts_sheet, stated_gate, to_counts
from qspe.experiments.gates import Gates
from qspe.schemas.config import Config, TimingSection
from qspe.store.layout import Store
from qspe_core.counts import Counts
from qspe_core.gates import GATES
from qspe_core.pairs import Pair


class Import(NamedTuple):
    """`guessed` says that nothing named the gate."""

    config: Config
    counts: Counts
    sha256: str | None
    guessed: bool


def read_import(
    path: Path, gate: str | None, source: ConfigSource, store: Store, named: Sequence[str] | None
) -> Import:
    """The gate is the one given, or the configuration's, the file's or the store's, or CZ."""
    keys, origin = read_keys(source, imported_if="always"), origin_of(source)
    if gate and gate not in GATES:
        raise UsageError(f"the gate should be one of {', '.join(GATES)}, not {gate!r}")
    sheet, owner = read_counts_sheet(path), store.owner()
    if isinstance(device := keys["device"], dict):
        known = gate or device.get("gate") or stated_gate(sheet) or getattr(owner, "gate", None)
        stated = device.setdefault("gate", known or "cz")
        if gate not in (None, str(stated).lower()):
            raise UsageError(f"--gate is {gate}, and {origin} says {stated}")
    config = parse_config(keys, str(path) if source is None else origin)
    counts = to_counts(sheet, config.device.gate, config.device.frames, config.device.physical_z)
    for pair in counts:
        if config.device.pairs and str(pair) not in config.device.pairs:
            raise UsageError(f"{path} has counts of {pair}, which {origin} does not list")
    kept = {pair: found for pair, found in counts.items() if not config.device.excludes(pair)}
    missing = [
        name
        for name in config.device.pairs or ()
        if (pair := Pair.parse(name)) not in counts and not config.device.excludes(pair)
    ]
    if named:
        if absent := [name for name in named if Pair.parse(name) not in kept]:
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
        for text in Gates().cautions(config, list(kept)):
            warn(text, stacklevel=1)
    if not kept:
        raise UsageError(f"device.exclude leaves no pair of {path}")
    digest = hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
    return Import(config, kept, digest, guessed=not known)
