"""A caller's configuration and sampler, as a flow takes them."""

from collections.abc import Sequence
from math import inf
from numbers import Real
from typing import NamedTuple

from qspe.config_file import ConfigSource, origin_of, parse_config, path_of, read_keys
from qspe.errors import UsageError
from qspe.experiments import TABLES
from qspe.extras import is_platform, is_qiskit_backend
from qspe.pair_lists import pair_names
from qspe.schemas.config import Config
from qspe.schemas.device import IN_MEMORY
from qspe.schemas.records import Row
from qspe.store.layout import Store
from qspe.store.publication import live_pairs


class Setup(NamedTuple):
    """A configuration, and its file if it has one. The lab's modules may lie beside that."""

    config: Config
    path: str | None = None


def read_setup(
    source: ConfigSource,
    sampler: object = None,
    store: Store | None = None,
    typed: Sequence[str] | None = None,
) -> Setup:
    """Of a device that can measure.

    If a `sampler` in memory has no configured pairs, they are its own, or those typed and stored.
    """
    keys, origin, path = read_keys(source, "never"), origin_of(source), path_of(source)
    if sampler is not None and isinstance(device := keys["device"], dict):
        device.setdefault("sampler", IN_MEMORY)
        has_own = is_qiskit_backend(sampler) and getattr(sampler, "coupling_map", None)
        if device.keys().isdisjoint(("pairs", "layers")) and not (has_own or is_platform(sampler)):
            device["pairs"] = _pairs_of(sampler, keys, store, typed or ())
    config = parse_config(keys, origin)
    if config.device.imported:
        raise UsageError(
            f"{origin}: an imported device has no sampler; use `qspe plan` and `import`"
        )
    return Setup(config, str(path.resolve()) if path else None)


def _pairs_of(sampler: object, keys: Row, store: Store | None, typed: Sequence[str]) -> list[str]:
    from qspe.backends.base import Backend

    if isinstance(sampler, Backend) and sampler.couplers:
        return list(map(str, sampler.couplers))
    stored = live_pairs(store) if store else {}
    known = [str(p) for name, pairs in stored.items() if TABLES[name].on_couplers for p in pairs]
    # A pair that is named for another experiment may have no coupler.
    rest = parse_config(keys | {"device": keys["device"] | {"pairs": ["q0-q1"]}}, "config")
    apart = {name for e in TABLES.values() if not e.on_couplers for name in e.listed(rest) or ()}
    if pairs := known + [
        t for t in typed if apart.isdisjoint(pair_names(t, rest.device.named) or ())
    ]:
        return pairs
    raise UsageError("a sampler does not say which pairs it has; give pairs, or device.pairs")


def check_sampler(config: Config, sampler: object) -> None:
    """A recorded configuration may be of another kind of device than the caller has."""
    if sampler is None and config.device.sampler == IN_MEMORY:
        raise UsageError(
            "the last sampler was a Python object; pass it as sampler=, or give a configuration"
        )
    if sampler is not None and not config.device.sampler:
        raise UsageError(f"the store's device is {config.device.label}, which takes no sampler")


def checked_seconds(seconds: float | None) -> float | None:
    if seconds is None:
        return None
    if isinstance(seconds, bool) or not (isinstance(seconds, Real) and 0 < float(seconds) < inf):
        raise UsageError(f"seconds should be a number above 0, not {seconds!r}")
    return float(seconds)
