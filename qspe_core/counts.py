"""Which circuit ran, and what came out. Every estimator reads only these."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import chain
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from qspe_core.gates import Array
from qspe_core.pairs import Pair

if TYPE_CHECKING:
    from qspe_core.fit.result import Fit

Kind = Literal[
    "readout",
    "ramsey",
    "qspe",
    "peak",
    "population",
    "short_wait",
    "decay",
    "timing",
    "leakage",
    "phases",
]
Filler = Literal["z", "unproven_z", "pulses", "idle", "echo", "gap", "flip_a", "flip_b"]
#: Circuits that are stored with a gate's, and that its own fit does not read.
EXTENSION_KINDS: tuple[Kind, ...] = ("timing", "leakage")
#: The filler that flips each qubit.
FLIPS: tuple[Filler, Filler] = ("flip_a", "flip_b")
#: The `prep` of a circuit whose pulses someone else chose.
CHOSEN = "chosen"


class Pulses(NamedTuple):
    """One rotation of each qubit: by `angle` about the equatorial axis at `axis` from X."""

    angle_a: float = 0.0
    axis_a: float = 0.0
    angle_b: float = 0.0
    axis_b: float = 0.0


ECHO = Pulses(np.pi, 0.0, np.pi, 0.0)


def pulse_array(pulses: Sequence[Pulses]) -> Array:
    """[moment, qubit, angle or axis]. NumPy reads a list of named tuples several times slower."""
    return np.fromiter(chain.from_iterable(pulses), float).reshape(-1, 2, 2)


class Cycle(NamedTuple):
    """How a train repeats the gate. The default is that of counts stored in format 1.

    The `filler` comes after each gate:

    - "z": exp(iωZ) on qubit a, as a real pulse;
    - "unproven_z": the same, from a lab that has not said whether its Z is real;
    - "pulses": the same rotation, made of two π pulses;
    - "idle": a moment of pulses that turn by nothing;
    - "echo": a π pulse on both qubits;
    - "gap": a wait of the setting's `gap_ns`, which may be none;
    - "flip_a", "flip_b": that wait, a π pulse on that qubit about X, the wait again, and a π pulse
      about the axis ω. It echoes the qubit's idle phase, and turns its |1⟩ by 2ω against its |0⟩
      and by ω against its |2⟩.

    A `tagged` gate asks the stack to match the qubits' frames. `shared` says that they are known
    to match, so that the swap's phase χ is the same in every cycle.
    """

    filler: Filler = "z"
    tagged: bool = False
    shared: bool = True

    @property
    def is_plain(self) -> bool:
        """Whether it is a user's gate and one moment, whose ζ, γ and φ are the published ones."""
        return not self.tagged and self.filler != "pulses"

    @property
    def turns(self) -> bool:
        """Whether its filler is the rotation by ω."""
        return self.filler not in ("idle", "echo", "gap")

    @property
    def is_searched(self) -> bool:
        """Whether it amplifies a swap whose peak, and whose phase in a shot, can be anywhere."""
        return self.turns and not self.shared

    @property
    def is_aside(self) -> bool:
        """Whether its swap is a nuisance: at a phase of its own, with no ω to amplify it."""
        return not (self.turns or self.shared)


class Durations(NamedTuple):
    """Of the gate and of a moment of one-qubit pulses. The defaults are typical."""

    gate_ns: float = 32.0
    pulse_ns: float = 25.0


class Hint(NamedTuple):
    """What is known from outside a pair's counts.

    That is a guess of the frames' step, the chance that it holds, and the chance of each of the
    `SURVIVALS` of the swap's linear signal.
    """

    step: float
    chance: float
    survival: tuple[float, ...] = ()


class Setting(NamedTuple):
    """One circuit on one pair. From |00⟩ it runs:

    1. the pulses `first`; without them, a lab has made the Bell state `prep` in its own way;
    2. if `second` is given: the gate as an entangler, those pulses, and exp(i·phase·Z) on qubit a;
    3. `depth` times: the gate, or a wait of `wait_ns`, and then the filler of the `cycle`; if it
       is `paired`, every other gate from the first is followed by the filler "idle" instead;
    4. the pulses `final`, if given, and a measurement of both qubits.

    With a `warm_up`, that many gates run on |00⟩ before all this, each after an idle moment.

    `kind` and `prep` say what the circuit is for and which state it means to prepare. `lead`
    is the number of moments that `first` stands for, and `hint` is what the design was told.
    `restarts` says how often the design had started the pair again, because its gate had changed.
    """

    kind: Kind
    prep: str
    first: Pulses | None
    second: Pulses | None = None
    phase: float = 0.0
    depth: int = 0
    omega: float = 0.0
    final: Pulses | None = None
    wait_ns: float | None = None
    cycle: Cycle = Cycle()
    lead: int = 1
    hint: Hint | None = None
    restarts: int = 0
    gap_ns: float = 0.0
    paired: bool = False
    warm_up: int = 0

    @property
    def is_entangled(self) -> bool:
        return self.first is None or self.second is not None

    @property
    def counts_swaps(self) -> bool:
        """Whether it is one of our circuits that see the swap's square, and not its phase."""
        reads_partner = self.final is not None and not (self.final.angle_a and self.final.angle_b)
        is_ramsey = self.kind == "ramsey" and self.prep != CHOSEN and self.cycle.is_searched
        return self.kind == "population" or (is_ramsey and reads_partner)

    def period_ns(self, gate_ns: float, pulse_ns: float) -> float:
        """From the start of one gate of the train to the start of the next."""
        filler = self.cycle.filler
        pulses = 0 if filler == "gap" else 2 if filler in ("pulses", *FLIPS) else 1
        return (self.wait_ns or gate_ns) + pulses * pulse_ns + max(pulses, 1) * self.gap_ns

    def nanos(self, gate_ns: float, pulse_ns: float) -> float:
        """About how long it lasts, without its readout."""
        return self.depth * self.period_ns(gate_ns, pulse_ns) + 4 * pulse_ns


class Request(NamedTuple):
    """A design's order for `shots` repetitions of a circuit."""

    setting: Setting
    shots: int


@dataclass(frozen=True)
class Count:
    """How often a circuit gave 00, 01, 10 and 11. The first bit is qubit a's.

    `leaked` holds the shots that gave 02, 12, 20, 21 and 22, if the readout has three levels. They
    are not among the `shots`, and only the fit of leakage uses them.
    """

    setting: Setting
    outcomes: tuple[int, ...]
    round: int = 0
    time: datetime | None = None
    job_id: str | None = None
    leaked: tuple[int, ...] = ()

    @property
    def shots(self) -> int:
        return sum(self.outcomes)


class PairCounts(list[Count]):
    """One pair's counts in the order of measurement, and the rough fit after each round.

    Each fit starts from the last. Counts in a plain list give the same fits, made again.
    """

    def __init__(self, counts: Iterable[Count] = ()) -> None:
        super().__init__(counts)
        self.rough_fits: dict[tuple[tuple[int, ...], ...], Fit] = {}  # By their counts' outcomes.

    @classmethod
    def of(cls, counts: Sequence[Count]) -> PairCounts:
        return counts if isinstance(counts, cls) else cls(counts)

    def of_trains(self) -> PairCounts:
        """Without those of the timing and leakage experiments, and with the same fits."""
        kept = PairCounts(count for count in self if count.setting.kind not in EXTENSION_KINDS)
        kept.rough_fits = self.rough_fits
        return kept


Counts = Mapping[Pair, Sequence[Count]]


def total_shots(work: Iterable[Request] | Iterable[Count]) -> int:
    """The device's, so with those that leaked."""
    return sum(
        item.shots if isinstance(item, Request) else sum(item.outcomes + item.leaked)
        for item in work
    )


def distinct(settings: Iterable[Setting]) -> tuple[list[Setting], Array]:
    """Each setting once, and where in that list each of the given ones is."""
    seen: dict[Setting, int] = {}
    places = [seen.setdefault(setting, len(seen)) for setting in settings]
    return list(seen), np.array(places, dtype=int)


def pool(counts: Iterable[Count]) -> tuple[list[Setting], Array]:
    """The distinct settings, and their summed outcomes as rows of an array."""
    counts = [count for count in counts if count.shots]
    settings, places = distinct(count.setting for count in counts)
    totals = np.zeros((len(settings), 4))
    np.add.at(totals, places, np.reshape([count.outcomes for count in counts], (-1, 4)))
    return settings, totals


def since_restart(counts: Sequence[Count]) -> list[Count]:
    """What the likelihood fits: the readout, and the trains since the pair last started again."""
    last = max((count.setting.restarts for count in counts), default=0)
    return [
        c
        for c in counts
        if c.shots and c.setting.kind != "short_wait"
        if c.setting.restarts == last or c.setting.kind == "readout"
    ]
