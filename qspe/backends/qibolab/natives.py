"""A platform's qubits and native gates, by qspe's names."""

from collections.abc import Iterator
from math import pi
from typing import Any, NamedTuple

from qibolab import Platform, PulseSequence

from qspe.errors import UsageError
from qspe_core.gates import swaps
from qspe_core.pairs import Pair, qubit_name


class Element(NamedTuple):
    """A pulse, a delay, a virtual Z or a readout, and when it begins in its gate."""

    channel: str
    start: float
    played: Any

    @property
    def end(self) -> float:
        return self.start + self.played.duration


def timed(sequence: PulseSequence) -> list[Element]:
    found, filled = [], dict[str, float]()
    for channel, played in sequence.align_to_delays():
        found.append(Element(channel, filled.get(channel, 0.0), played))
        filled[channel] = found[-1].end
    return found


def length(elements: list[Element]) -> float:
    return max((each.end for each in elements), default=0.0)


class Natives:
    """It reads the platform anew each time, since a retune changes that."""

    def __init__(self, platform: Platform, named: bool) -> None:
        self.platform = platform
        try:
            self.ids = {qubit_name(str(own), named): own for own in platform.qubits}
            self.keys = {Pair.of(key[0], key[1], named): key for key in reversed(platform.pairs)}
        except ValueError as error:
            raise UsageError(
                f'platform {platform.name}: {error}; try device.qubits = "named"'
            ) from None
        self.owners = {channel: name for name in self.ids for channel in self.qubit(name).channels}

    def qubit(self, name: str) -> Any:
        return self.platform.qubits[self.ids[name]]

    def kind_of(self, gate: str) -> str:
        return "iSWAP" if swaps(gate) else "CZ"

    def gate(self, pair: Pair, gate: str) -> PulseSequence | None:
        own = self.platform.natives.two_qubit[self.keys[pair]] if pair in self.keys else None
        return getattr(own, self.kind_of(gate), None)

    def lacking(self, name: str) -> str | None:
        own = self.platform.natives.single_qubit.get(self.ids.get(name))
        if not (own and (own.RX or own.RX90)):
            return "RX"
        return None if own.MZ else "MZ"

    def pulse(self, name: str, angle: float, phase: float) -> PulseSequence:
        """A π pulse is the calibrated RX, and not twice an RX90."""
        own = self.platform.natives.single_qubit[self.ids[name]]
        if own.RX and abs(angle) > 0.75 * pi:
            own = own.model_copy(update={"RX90": None})
        return own.R(abs(angle) % (2 * pi), phase + pi * (angle < 0))

    def readout(self, name: str) -> PulseSequence:
        return self.platform.natives.single_qubit[self.ids[name]].MZ()

    def occupied(self, pair: Pair, gate: str) -> Iterator[str]:
        """The channels that its gate pulses, and the qubits whose channels those are."""
        for channel, played in self.gate(pair, gate) or ():
            if played.kind == "pulse":
                yield from (channel, self.owners.get(channel, channel))
