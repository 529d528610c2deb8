"""The Zs that a virtual stack adds to its gates. A store keeps them, as a lab's stack would."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from qspe.backends.base import Adder, Phases
from qspe.backends.virtual.chip import Chip
from qspe.errors import QspeError
from qspe.safe_files import write_bytes
from qspe_core.compensation import with_rotations

FILE = "virtual-zs.json"


class VirtualZs(Adder):
    """`changed` is called after each change."""

    def __init__(self, store: Path | None, changed: Callable[[], None]) -> None:
        self._path, self._changed, self._zs = store and store / FILE, changed, Phases()
        if self._path and self._path.exists():
            try:
                self._zs |= json.loads(self._path.read_bytes())["zs"]
            except (ValueError, KeyError, TypeError):
                raise QspeError(f"{self._path} is damaged; without it, no gate has a Z") from None

    def add(self, phases: Phases) -> None:
        for pair, own in phases.items():
            old = self._zs.get(pair, {})
            self._zs[pair] = old | {q: old.get(q, 0.0) + radians for q, radians in own.items()}
        if self._path:
            write_bytes(self._path, json.dumps({"format_version": 1, "zs": self._zs}).encode())
        self._changed()

    def on(self, chip: Chip) -> Chip:
        couplers = dict(chip.couplers)
        for pair, old in chip.couplers.items():
            if zs := self._zs.get(str(pair)):
                angles = with_rotations(old.angles, (), [zs.get(name, 0.0) for name in pair.names])
                near = {q: x + zs.get(q, 0.0) for q, x in old.neighbour_phases.items()}
                couplers[pair] = replace(old, angles=angles, neighbour_phases=near)
        return replace(chip, couplers=couplers)
