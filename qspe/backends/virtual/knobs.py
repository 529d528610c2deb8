"""The knobs of a virtual chip's pulses. A store keeps their values, as a lab's stack would."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from qspe.backends.base import Driver
from qspe.backends.virtual.chip import Chip
from qspe.backends.virtual.flux_pulse import KNOBS, pulsed
from qspe.errors import QspeError
from qspe.schemas.simulation import Simulation

Pulses = dict[str, dict[str, float]]
FILE = "virtual-pulses.json"


class VirtualPulses(Driver):
    """`changed` is given the chip after each change. Without a `store`, every knob starts at 0."""

    def __init__(
        self,
        chip: Chip,
        simulation: Simulation,
        store: Path | None,
        changed: Callable[[Chip], None],
    ) -> None:
        self._chip, self._changed, self._path = chip, changed, store and store / FILE
        random = np.random.default_rng([simulation.chip_seed, 6])
        size = simulation.pulse_errors or 0
        self._best = {
            pair: {name: size * most * random.uniform(-1, 1) for name, most in KNOBS.items()}
            for pair in sorted(chip.couplers)
            if chip.gate_of(pair) == "cz"
        }
        self._values = {str(pair): dict.fromkeys(KNOBS, 0.0) for pair in self._best}
        if self._path and self._path.exists():
            try:
                self._values |= json.loads(self._path.read_bytes())["pulses"]
            except (ValueError, KeyError, TypeError):
                raise QspeError(f"{self._path} is damaged; without it, every knob is 0") from None
        self._apply()

    def get(self) -> Pulses:
        return {pair: dict(own) for pair, own in self._values.items()}

    def set(self, pulses: Pulses) -> None:
        self._values |= pulses
        if self._path:
            record, partial = (
                {"format_version": 1, "pulses": self._values},
                self._path.with_suffix(""),
            )
            partial.write_text(json.dumps(record, indent=1))
            partial.replace(self._path)
        self._apply()

    def _apply(self) -> None:
        couplers = dict(self._chip.couplers)
        for pair, best in self._best.items():
            off = {name: self._values[str(pair)][name] - value for name, value in best.items()}
            couplers[pair] = pulsed(couplers[pair], off)
        self._changed(replace(self._chip, couplers=couplers))
