"""The device time that a run has used, and the most that it may."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import Literal, NamedTuple

from qspe.schemas.records import Row
from qspe_core.batches import Call
from qspe_core.circuits import Durations
from qspe_core.cost import Cost, Work

#: For a device of which nothing is known.
TYPICAL = Cost(call=1.0, circuit=0.0, shot=100e-6)
_SOURCES = {
    "stated": "as the back end or the configuration states",
    "measured": "as the store's last runs took",
    "assumed": "which is a guess where nothing states it; set shot_us and call_seconds in [device]",
}


class Tariff(NamedTuple):
    """A device's cost, and how that is known."""

    cost: Cost = TYPICAL
    basis: Literal["stated", "measured", "assumed"] = "assumed"

    def __str__(self) -> str:
        call, circuit, shot = self.cost
        loading = f", {circuit * 1e3:.3g} ms a circuit" * bool(circuit)
        return f"{shot * 1e6:.4g} µs a shot{loading} and {call:.3g} s a job, {_SOURCES[self.basis]}"


@dataclass
class Meter:
    """A call counts at its stated cost, or else by the clock. One that fails counts too."""

    tariff: Tariff = field(default_factory=Tariff)
    durations: Durations = field(default_factory=Durations)
    cap: float = inf
    seconds: float = 0.0
    #: Called after each call.
    on_use: Callable[[], None] = lambda: None
    _work: Work = field(default_factory=Work)
    _timed: list[tuple[Work, float]] = field(default_factory=list)

    def begin(self, before: Row | None) -> None:
        """A new run has what is left of the cap. One that is resumed has used some `before`."""
        self.cap, self.seconds, self._work, self._timed = self.left, 0.0, Work(), []
        if before:
            self.seconds = before["seconds"]
            self._work = Work(*(before[key] for key in ("jobs", "circuits", "shots", "busy")))

    @property
    def left(self) -> float:
        return self.cap - self.seconds

    def work_of(self, call: Call) -> Work:
        return Work.of(call, self.durations)

    def price(self, work: Work) -> float:
        """Higher than the tariff's, if the device has been slower so far."""
        cost = self.tariff.cost
        return cost.of(work) * max(self.seconds / (cost.of(self._work) or inf), 1)

    def add(self, work: Work, taken: float, succeeded: bool) -> None:
        self.seconds += self.tariff.cost.of(work) if self.tariff.basis == "stated" else taken
        self._work = Work.total([self._work, work])
        self._timed += [(work, taken)] * succeeded
        self.on_use()

    def record(self, is_final: bool) -> Row:
        """For a run's manifest. `cost` is what the next run may expect."""
        found = dict(zip(("jobs", "circuits", "shots", "busy"), self._work, strict=True))
        is_stated = self.tariff.basis == "stated"
        cost = self.tariff.cost if is_stated else Cost.fitted(self._timed) if is_final else None
        return {"seconds": self.seconds, **found, "cost": cost and cost._asdict()}
