"""The groups of circuits from which designs are built."""

from collections.abc import Sequence
from math import ceil, log, pi

from qspe_core.circuits import READ, Circuit, Repeat, waits
from qspe_core.counts import Request, Setting
from qspe_core.cycles import Cycles, in_cycle
from qspe_core.preparation import (
    BASIS_PREPS,
    RAMSEY_PREPS,
    bell_state,
    equator_measurement,
    product_pulses,
    product_state,
)
from qspe_core.trains import Cycle, Train

# A phase known from one depth must not wrap at the next.
_LADDER_RATIO = 3.4
#: With fewer shots for a Ramsey circuit, the fit can settle on an alias.
RAMSEY_SHOTS = 40
#: As shares of the wait. No swap of under seven half turns in a wait is back after both.
_SHORT_WAITS = 0.5, 0.13
#: The coarsest step of the usual control electronics.
_CLOCK_NS = 4.0


def share_out(settings: Sequence[Setting | Train], shots: float) -> list[Request]:
    """Equal shares of at most `shots`."""
    each = int(shots / len(settings))
    if each < 1:
        raise ValueError(f"{int(shots)} shots are too few for {len(settings)} circuits")
    return [Request(setting, each) for setting in settings]


def readout_settings() -> list[Train]:
    return [product_state("readout", prep) for prep in BASIS_PREPS]


def short_waits(wait_ns: float, shots: float) -> list[Request]:
    """A strong coupling swaps there and back in one wait, and then looks weak. These show it."""
    start = product_pulses(prep := BASIS_PREPS[2]).moment
    lengths = [_CLOCK_NS * ceil(share * wait_ns / _CLOCK_NS) for share in _SHORT_WAITS]
    circuits = [Circuit((start, Repeat(1, (waits(nanos),)), READ)) for nanos in lengths]
    return share_out([Setting("short_wait", prep, circuit) for circuit in circuits], shots)


def depth_ladder(depth: int, start: int = 1) -> list[int]:
    """Depths from `start` to `depth`, each a small multiple of the last.

    >>> depth_ladder(10)
    [1, 3, 10]
    """
    steps = max(1, ceil(log(depth / start) / log(_LADDER_RATIO)))
    return sorted({round(start * (depth / start) ** (step / steps)) for step in range(steps + 1)})


def ramsey_settings(depth: int) -> list[Train]:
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


def phase_settings(gate: str, cycles: Cycles, depth: int) -> list[Train]:
    """The Ramsey ladder of the plain cycle, and its lowest rungs in the main one."""
    rungs = depth_ladder(depth)
    ladders = {cycles.main: rungs[:2], cycles.plain: rungs}
    return [
        setting
        for cycle, depths in ladders.items()
        for rung in depths
        for setting in in_cycle(cycle, ramsey_settings(rung), gate)
    ]


def qspe_settings(gate: str, cycle: Cycle, depth: int, omegas: Sequence[float]) -> list[Train]:
    """The paper's two circuits at each ω."""
    states = [bell_state(gate, prep)._replace(cycle=cycle) for prep in ("plus", "plus_i")]
    return [state._replace(depth=depth, omega=omega) for omega in omegas for state in states]


def population_settings(
    gate: str, cycle: Cycle, depth: int, omegas: Sequence[float]
) -> list[Train]:
    """|10⟩ and |01⟩ in turn, one at each ω, in the moments of the paper's circuits."""
    states = in_cycle(cycle, [product_state("population", prep) for prep in BASIS_PREPS[1:3]], gate)
    return [states[k % 2]._replace(depth=depth, omega=omega) for k, omega in enumerate(omegas)]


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
