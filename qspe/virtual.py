"""A virtual device, for a user's own circuits."""

import os

import cirq

from qspe.backends.virtual.backend import VirtualBackend
from qspe.config_file import ConfigSource, read_config
from qspe.errors import UsageError, expect
from qspe.store.layout import Store


def virtual_sampler(
    config: ConfigSource = None, *, seed: int = 0, store: str | os.PathLike[str] | None = None
) -> cirq.Sampler:
    """The virtual device of a configuration; by default Willow.

    Args:
        config: A TOML file, a dict of that shape, or None.
        seed: Decides the shots, and any drift between runs.
        store: Keeps the values of a retuned chip's knobs.
    """
    expect("seed", seed, int, "a whole number")
    settled = read_config(config, imported_if="never")
    if not settled.device.processor:
        raise UsageError(f"{settled.device.label} is not a virtual device")
    return VirtualBackend(settled, abs(seed), Store(store).root if store else None).sampler(0)
