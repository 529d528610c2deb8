"""Designs: functions from a pair's counts so far to its next circuits."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, log, pi
from typing import Protocol

from qspe_core.counts import Count, Cycle, Request, Setting
from qspe_core.cycles import Cycles, Frames, cycles_for, in_cycle
from qspe_core.gates import NOMINAL, GateName
from qspe_core.preparation import (
    BASIS_PREPS,
    RAMSEY_PREPS,
    bell_state,
    equator_measurement,
    product_state,
)
from qspe_core.theory import omega_grid

# A phase known from one depth must not wrap at the next.
_LADDER_RATIO = 3.4
#: With fewer shots for a Ramsey circuit or for a pair, the fit can settle on an alias.
RAMSEY_SHOTS, MIN_SHOTS = 40, 5000
#: Slow noise gives each burst a phase of its own, so a Ramsey circuit's shots come in several.
_BURST_SHOTS, _MOST_BURSTS = 400, 5


class Design(Protocol):
    """Called with all of a pair's counts so far; returns the next round, or nothing when done."""

    @property
    def gate(self) -> GateName: ...

    @property
    def shots(self) -> int:
        """The most that it spends on a pair."""

    def __call__(self, counts: Sequence[Count]) -> list[Request]: ...


def check_budget(gate: str, depth: int, shots: int) -> None:
    if gate not in NOMINAL:
        raise ValueError(f"unknown gate {gate!r}; use one of {', '.join(NOMINAL)}")
    if depth < 2:
        raise ValueError(f"the depth must be at least 2, not {depth}")
    if shots < (least := max(MIN_SHOTS, 100 * depth)):
        raise ValueError(f"a depth of {depth} needs at least {least} shots, not {shots}")


def with_wait(requests: Sequence[Request], gate: str, wait_ns: float) -> list[Request]:
    """The same requests, with the length of the wait if that is the gate under test."""
    return [
        Request(s._replace(wait_ns=wait_ns) if gate == "idle" and s.depth else s, shots)
        for s, shots in requests
    ]


def share_out(settings: Sequence[Setting], shots: float) -> list[Request]:
    """Equal shares of at most `shots`."""
    each = int(shots / len(settings))
    if each < 1:
        raise ValueError(f"{int(shots)} shots are too few for {len(settings)} circuits")
    return [Request(setting, each) for setting in settings]


def readout_settings() -> list[Setting]:
    return [product_state("readout", prep) for prep in BASIS_PREPS]


def depth_ladder(depth: int, start: int = 1) -> list[int]:
    """Depths from `start` to `depth`, each a small multiple of the last.

    >>> depth_ladder(10)
    [1, 3, 10]
    """
    steps = max(1, ceil(log(depth / start) / log(_LADDER_RATIO)))
    return sorted({round(start * (depth / start) ** (step / steps)) for step in range(steps + 1)})


def ramsey_settings(depth: int) -> list[Setting]:
    """Each qubit on the equator with its partner in |0⟩ or |1⟩; both are measured in X or in Y.

    Past depth 1 the Z turns by 2.4 rad in all, so a Z that is missing or reversed spoils the fit.
    """
    omega = 1.2 / depth if depth > 1 else 0.0
    return [
        product_state("ramsey", prep)._replace(
            depth=depth, omega=omega, final=equator_measurement(azimuth, azimuth)
        )
        for prep in RAMSEY_PREPS
        for azimuth in (0.0, pi / 2)
    ]


def phase_settings(gate: str, cycles: Cycles, depth: int) -> list[Setting]:
    """The Ramsey ladder of the plain cycle, and its lowest rungs in the main one."""
    rungs = depth_ladder(depth)
    ladders = {cycles.main: rungs[:2], cycles.plain: rungs}
    return [
        setting
        for cycle, depths in ladders.items()
        for rung in depths
        for setting in in_cycle(cycle, ramsey_settings(rung), gate)
    ]


def qspe_settings(gate: str, cycle: Cycle, depth: int, omegas: Sequence[float]) -> list[Setting]:
    """The paper's two circuits at each ω."""
    states = [bell_state(gate, prep)._replace(cycle=cycle) for prep in ("plus", "plus_i")]
    return [state._replace(depth=depth, omega=omega) for omega in omegas for state in states]


def decay_requests(gate: str, cycles: Cycles, depth: int, shots: float) -> list[Request]:
    """One excitation at several depths of the plain cycle, for the depolarizing rate."""
    states = [bell_state(gate, prep)._replace(kind="decay") for prep in ("plus", "minus")]
    # The QSPE circuits or the readout circuits already give one end of the decay.
    far_end = 0
    if states[0].second is None or cycles.main != cycles.plain:
        states, far_end = [product_state("decay", prep) for prep in BASIS_PREPS[1:3]], depth
    shares = [(far_end, 0.6), (round(depth / 3), 0.2), (round(2 * depth / 3), 0.2)]
    return [
        request
        for rung, share in shares
        for request in share_out(
            [state._replace(depth=rung, cycle=cycles.plain) for state in states], share * shots
        )
    ]


def total_shots(work: Sequence[Request] | Sequence[Count]) -> int:
    return sum(item.shots for item in work)


@dataclass(frozen=True)
class UniformDesign:
    """The paper's even grid of ω in one round, with readout, Ramsey and decay circuits.

    The grid alone cannot tell lost contrast from a smaller θ. The Ramsey circuits can, and they
    give γ and φ too. `wait_ns` matters for the "idle" gate alone. `frames` and `physical_z` are
    those of a device's configuration.
    """

    gate: GateName = "cz"
    max_depth: int = 10
    shots: int = 400_000
    wait_ns: float = 200.0
    frames: Frames = "unknown"
    physical_z: bool | None = None

    def __post_init__(self) -> None:
        check_budget(self.gate, self.max_depth, self.shots)
        cycles_for(self.gate, self.frames)

    def __call__(self, counts: Sequence[Count]) -> list[Request]:
        if counts:
            return []
        gate, depth = self.gate, self.max_depth
        cycles = cycles_for(gate, self.frames, self.physical_z)
        ramsey = phase_settings(gate, cycles, depth)
        if cycles.main != cycles.plain and depth not in depth_ladder(depth)[:2]:
            ramsey += in_cycle(cycles.main, ramsey_settings(depth), gate)
        shots = max(0.16 * self.shots, RAMSEY_SHOTS * len(ramsey))
        deepest = [setting for setting in ramsey if setting.depth == depth]
        spare = int(shots / _BURST_SHOTS - len(ramsey)) // len(deepest)
        ramsey += deepest * min(spare, _MOST_BURSTS - 1)
        support = share_out(readout_settings(), 0.05 * self.shots) + share_out(ramsey, shots)
        if gate != "idle":
            support += decay_requests(gate, cycles, depth, 0.06 * self.shots)
        grid = qspe_settings(gate, cycles.main, depth, omega_grid(depth))
        requests = support + share_out(grid, self.shots - total_shots(support))
        return with_wait(requests, gate, self.wait_ns)
