"""The phases that a gate owes to what came before it: frames, tails and a jump."""

from collections.abc import Mapping

import numpy as np

from qspe.backends.virtual.chip import RADIANS_PER_HZ_NS, Chip
from qspe.backends.virtual.density import Channel, Phase, Step
from qspe.backends.virtual.frames import Frames
from qspe_core.gates import Array
from qspe_core.pairs import Pair

_EXCITATIONS, _IS_LEAKED = np.arange(3.0)[:, None], np.array([[0.0], [0], [1]])


class History:
    """Follows a circuit as it runs. `jumped` says at which points a pair has had its jump.

    `slips` [point, node] are the phases that the drives have and the stack does not know of.
    """

    def __init__(
        self,
        chip: Chip,
        levels: Mapping[str, int],
        jumped: Mapping[Pair, Array],
        slips: Mapping[str, Array],
        start_ns: Array,
    ) -> None:
        self._chip, self._levels, self._jumped, self._slips = chip, levels, jumped, slips
        self.frames = Frames(start_ns)
        #: When each qubit's last gate began, and the tails of that gate and all before it then.
        self._tails: dict[str, tuple[Array, Array]] = {}

    def gate(self, gate: Channel, pair: Pair, tagged: bool) -> list[Step]:
        """The gate that begins now. It moves the frames by its virtual Zs."""
        chip, stack, names = self._chip, self._chip.stack, (pair.a, pair.b)
        lead = self.frames.lead(pair, stack.apart_hz(pair))
        matched = stack.matches(chip.gate_of(pair), tagged)
        # Radians [point, level, node]: how far each qubit's frame is turned, and what it gains.
        frames = self._frames(pair, None if matched else lead)
        gains = {name: self._tail(name) for name in names if chip.qubits[name].tail}
        if chip.couplers[pair].leakage:
            name = chip.leaking_qubit(pair)
            ahead = RADIANS_PER_HZ_NS * chip.qubits[name].anharmonicity_hz * self.frames.nanos
            if matched:  # Only the swap is, so the leak has yet to feel the lead.
                ahead = ahead + (lead if name == pair.a else -lead)
            frames[name] = frames.get(name, 0) + ahead[:, None, None] * _IS_LEAKED
        if pair in self._jumped:
            # The same step in ζ and γ is twice that in the second qubit's phase.
            step = self._turn(pair.b, -2 * chip.couplers[pair].jump * self._jumped[pair])
            gains[pair.b] = gains.get(pair.b, 0) + step
        for name, radians in zip(names, stack.inner_zs.get(pair, (0, 0)), strict=True):
            self.frames.turn(name, radians)
        return _between(gate, frames, gains)

    def exchange(self, channel: Channel, pair: Pair, apart_hz: float, matched: bool) -> list[Step]:
        """An idle coupling."""
        lead = None if matched else self.frames.lead(pair, apart_hz)
        return _between(channel, self._frames(pair, lead), {})

    def _frames(self, pair: Pair, lead: Array | None) -> dict[str, Array]:
        frames = {
            name: self._slips[name][:, None] * _EXCITATIONS[: self._levels[name]]
            for name in (pair.a, pair.b)
            if name in self._slips
        }
        if lead is not None:
            frames[pair.a] = frames.get(pair.a, 0) + self._turn(pair.a, lead)
        return frames

    def _tail(self, name: str) -> Array:
        noise, now = self._chip.qubits[name], self.frames.nanos
        then, left = self._tails.get(name, (now, np.zeros(1)))
        left = left * np.exp((then - now) / noise.tail_ns)
        self._tails[name] = now, left + noise.tail
        return self._turn(name, left)

    def _turn(self, name: str, radians: Array) -> Array:
        return radians[:, None, None] * _EXCITATIONS[: self._levels[name]]


def _between(channel: Channel, frames: dict[str, Array], gains: dict[str, Array]) -> list[Step]:
    """F U F†, with half of each gain on either side, which moves ζ and γ and leaves χ."""
    before, after = [], []
    for name in channel.qubits:
        if name in gains:
            half, frame = gains[name] / 2, frames.get(name, 0)
            before.append(Phase.of(half - frame, name))
            after.append(Phase.of(half + frame, name))
        elif name in frames:
            after.append(Phase.of(frames[name], name))
            before.append(Phase(after[-1].factors.conj(), (name,)))
    return [*before, channel, *after]
