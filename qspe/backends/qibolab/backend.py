"""A `qibolab.Platform` as a back end."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import pi
from typing import Any

import numpy as np
from qibolab import AcquisitionType, AveragingMode, Platform
from qibolab.instruments.dummy import DummyInstrument

from qspe.backends.base import Backend, Fault
from qspe.backends.identity import check_chip
from qspe.backends.qibolab.natives import Natives, length, timed
from qspe.backends.qibolab.parameters import GateEditor
from qspe.backends.qibolab.sequences import Sequencer
from qspe.extras import is_a
from qspe.schemas.device import DeviceSection
from qspe_core.batches import MAX_SHOTS_PER_CALL, Batch, Call, Point
from qspe_core.circuits import Circuit, Durations, Operation
from qspe_core.counts import Setting
from qspe_core.gates import WAIT, Array
from qspe_core.pairs import Lone, Pair
from qspe_core.sampling import Answer, tallies_of

#: An upconverted pulse of phase φ turns about the axis at −φ, as on Qibolab's emulator.
_MIRRORED = -1
#: The Ramsey circuits that tell: their wait, their shots, and the least signal that counts.
_HAND_WAIT_NS, _HAND_SHOTS, _HAND_SIGNAL = 64.0, 200, 0.3
#: It suits the clocks of Quantum Machines and of Qblox.
_CLOCK_NS = 4


class QibolabBackend(Backend):
    virtual_z = joins = True

    def __init__(self, platform: Platform, device: DeviceSection) -> None:
        self._platform, self._device = platform, device
        self._natives = natives = Natives(platform, device.named)
        self._names = [name for name in natives.ids if not natives.lacking(name)]
        self._hands = dict.fromkeys(self._names, _MIRRORED)
        self._was_connected = platform.is_connected
        self._pulse_ns = max(
            (natives.pulse(q, x, 0.0).duration for q in self._names for x in (0.75 * pi, pi)),
            default=0.0,
        )
        self.couplers = sorted(p for p in natives.keys if natives.gate(p, device.gate_of(p)))
        self.simulated = any(
            isinstance(each, DummyInstrument)
            or is_a(each, "qibolab._core.instruments.emulator", "EmulatorController")
            for each in platform.instruments.values()
        )
        readout_ns = max((natives.readout(q).duration for q in self._names), default=0.0)
        self.shot_seconds = 1e-9 * (platform.settings.relaxation_time + readout_ns)
        self.driver = self.adder = GateEditor(natives, self.couplers, device, self._hands)

    def follow(self, earlier: Mapping[str, str]) -> None:
        self.provenance = {"name": str(self._platform.name)}
        check_chip(self.provenance, earlier)

    def fault_of(self, pair: Pair, gate: str) -> Fault | None:
        for name in self._natives.ids.keys() & pair.names:
            if native := self._natives.lacking(name):
                return Fault(f"the platform has no {native} for {name}")
        return None

    def check_pair(self, pair: Pair, gate: str) -> None:
        if absent := set(pair.names).difference(self._natives.ids):
            raise ValueError(f"the platform has no qubit {min(absent)}")
        if gate != WAIT and not self._natives.gate(pair, gate):
            raise ValueError(f"the platform has no {self._natives.kind_of(gate)} on {pair}")

    def durations_of(self, pair: Pair, gate: str) -> Durations | None:
        native = self._natives.gate(pair, gate)
        return Durations(length(timed(native)), self._pulse_ns) if native else None

    def occupied_by(self, pair: Pair) -> set[str]:
        return set(self._natives.occupied(pair, self._device.gate_of(pair)))

    def wait_near(self, nanos: float) -> float:
        return float(_CLOCK_NS * max(round(nanos / _CLOCK_NS), 1))

    def connect(self, stream: int) -> None:
        self._platform.connect()
        self._find_hands()

    def disconnect(self) -> None:
        if not self._was_connected:
            self._platform.disconnect()

    def pack(self, batches: Iterable[Batch]) -> Iterator[Call]:
        """An execution has one number of shots, and any sequences."""
        calls: dict[int, list[list[Batch]]] = defaultdict(lambda: [[]])
        for part in (part for batch in batches for part in batch.in_parts()):
            own = calls[part.repetitions]
            if part.repetitions * sum(len(x.points) for x in (*own[-1], part)) > MAX_SHOTS_PER_CALL:
                own.append([])
            own[-1].append(part)
        return filter(None, (call for own in calls.values() for call in own))

    def run(self, batch: Batch) -> Answer:
        return self.run_call([batch])[0]

    def run_call(self, call: Call) -> list[Answer]:
        points = [(batch.gate, point) for batch in call for point in batch.points]
        readings, answers = iter(self._execute(points, call[0].repetitions)), []
        for batch in call:
            outcomes = defaultdict[Pair, list[tuple[int, ...]]](list)
            for point, levels in zip(batch.points, readings, strict=False):
                for unit in point:
                    shots = np.column_stack([levels[name] for name in unit.names])
                    outcomes[unit] += tallies_of(
                        [shots], str(unit), (batch.repetitions, len(unit.names))
                    )
            answers.append(Answer(outcomes))
        return answers

    def _execute(
        self, points: Sequence[tuple[str, Point]], shots: int, **options: Any
    ) -> list[dict[str, Array]]:
        """Each qubit's levels in each circuit."""
        sequencers = {
            gate: Sequencer(self._natives, gate, self._pulse_ns, self._hands)
            for gate in dict(points)
        }
        made = [sequencers[gate](point) for gate, point in points]
        results = self._platform.execute(
            [sequence for sequence, _ in made],
            nshots=shots,
            acquisition_type=AcquisitionType.DISCRIMINATION,
            averaging_mode=AveragingMode.SINGLESHOT,
            **options,
        )
        return [{q: np.ravel(results[key]) for q, key in ids.items()} for _, ids in made]

    def _find_hands(self) -> None:
        """A drive above its qubit advances the phase of |1⟩, whatever the stack's convention.

        It is shifted so that |+⟩ becomes |+i⟩, which a quarter turn about X takes to |0⟩.
        """
        device, natives = self._device, self._natives
        pairs = [p for p in self.couplers if not device.excludes(p)]
        pairs = [p for p in pairs if not device.pairs or str(p) in device.pairs]
        pairs += map(Pair.settled, device.pairs or ())
        used = {q for pair in pairs for q in pair.names}.difference(device.exclude)
        names, shift = (
            [q for q in self._names if q in used],
            1e9 / 4 / (_HAND_WAIT_NS + 4 / pi * self._pulse_ns),
        )
        drives = (natives.qubit(name).drive for name in names)
        updates = {
            own: {"frequency": self._platform.config(own).frequency + shift} for own in drives
        }

        def ramsey(axis: float) -> Point:
            steps = (
                ("pulse", (pi / 2, pi / 2)),
                ("wait", (_HAND_WAIT_NS,)),
                ("pulse", (pi / 2, axis)),
            )
            moments = ((Operation(name, (0,), given),) for name, given in (*steps, ("read", ())))
            return dict.fromkeys(map(Lone, names), Setting("hand", "+", Circuit(tuple(moments))))

        points = [(WAIT, ramsey(axis)) for axis in (0.0, pi)]
        zeros, ones = self._execute(points, _HAND_SHOTS, updates=[updates]) if names else ({}, {})
        signals = {
            q: self._hands[q] * (np.mean(ones[q] > 0) - np.mean(zeros[q] > 0)) for q in names
        }
        clear = {q: int(np.sign(x)) for q, x in signals.items() if abs(x) > _HAND_SIGNAL}
        usual = 1 if sum(clear.values()) > 0 else _MIRRORED
        self._hands |= dict.fromkeys(self._hands, usual) | clear
