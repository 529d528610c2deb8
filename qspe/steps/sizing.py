"""Fitting a run to its cap, and to what the device's jobs and circuits cost."""

from collections.abc import Callable, Iterator, Sequence
from math import ceil, inf
from typing import NamedTuple

from qspe.device.meter import Tariff
from qspe.errors import UsageError
from qspe.schemas.config import LEAST_LEAKAGE, LEAST_TIMING, Config
from qspe.schemas.tuning import LEAST_PROOF, least_retune
from qspe.steps.costing import Part
from qspe.steps.job import Pace
from qspe_core.cost import Work
from qspe_core.designs.base import MIN_MODEL_SHOTS, MIN_SHOTS, MIN_SHOTS_PER_DEPTH

#: What a command would run, given a configuration and a pace.
Parts = Callable[[Config, Pace], Sequence[Part]]
#: The rounds to try, and the most of a run's time that its calls, and its circuits, should take.
_ROUNDS, _MOST_FOR_CALLS, _MOST_FOR_CIRCUITS = (None, 5, 4), 0.36, 0.3
#: Fewer seconds are not worth a worse design.
_NEGLIGIBLE = 30
#: With fewer shots, in all or for its own trains, few pairs of a sweep would show their swap.
_LEAST_SWEEP, _LEAST_TRAINS = 10_000, 7_800
#: The share of a cap that is planned. Pairs that start again or stay shallow need the rest.
_PLANNED = 0.985


class Sized(NamedTuple):
    """`left_out` names the experiments that did not fit."""

    config: Config
    pace: Pace
    parts: Sequence[Part]
    left_out: Sequence[str] = ()

    @property
    def work(self) -> Work:
        return Work.total(part.work for part in self.parts)


def cap_of(config: Config, seconds: float | None) -> float:
    return seconds or config.protocol.device_seconds or inf


def is_cheap(tariff: Tariff, layers: int) -> bool:
    """Whether calls and circuits cannot be worth fewer rounds, or are not known to be."""
    most = Work(calls=50 * layers, circuits=1500 * layers)
    return tariff.basis == "assumed" or tariff.cost.of(most) <= _NEGLIGIBLE


def sized(command: str, config: Config, cap: float, tariff: Tariff, parts: Parts) -> Sized:
    """The best that fits. What matters least is left out first."""
    for lean, left_out in _leaner(command, config):
        pace: Pace | None = Pace.usual(config, cap)
        while pace:
            found = _shrunk(command, lean, pace, cap, tariff, parts)
            pace = _quicker(found, cap, tariff)
        if tariff.cost.of(found.work) <= cap:
            return found._replace(left_out=left_out)
    seconds, jobs = ceil(10 * tariff.cost.of(found.work)) / 10, found.work.calls
    raise UsageError(
        f"{cap:g} s of the device's time is too little for this {command}. The least that is "
        f"useful is {seconds:g} s, in {jobs} job{'s' * (jobs != 1)}, at {tariff}"
    )


def _quicker(found: Sized, cap: float, tariff: Tariff) -> Pace | None:
    """The next pace to try, if circuits or calls take too much of the time."""
    work, pace, cost = found.work, found.pace, tariff.cost
    spare = 0 if cap < inf else inf if tariff.basis == "assumed" else _NEGLIGIBLE
    whole, fewer = min(cost.of(work), cap), _ROUNDS[_ROUNDS.index(pace.most_rounds) + 1 :]
    if not pace.sparing and work.circuits * cost.circuit > max(_MOST_FOR_CIRCUITS * whole, spare):
        return pace._replace(sparing=True)
    is_slow = work.calls * cost.call > max(_MOST_FOR_CALLS * whole, spare) or cost.of(work) > cap
    return pace._replace(most_rounds=fewer[0]) if fewer and is_slow else None


def _shrunk(
    command: str, config: Config, pace: Pace, cap: float, tariff: Tariff, parts: Parts
) -> Sized:
    """With the largest budget that fits, or else the least that is useful."""
    budgets, goal = _budgets(command, config), _PLANNED * cap
    floor, scale = max(min(least / shots, 1) for shots, least in budgets.values()), 1.0
    while True:
        shots = {name: ceil(scale * shots) for name, (shots, _) in budgets.items()}
        own = config if scale == 1 else config.with_shots(shots)
        found = Sized(own, pace, parts(own, pace))
        seconds = tariff.cost.of(found.work)
        if seconds <= (cap if scale == 1 else goal) or scale == floor:
            return found
        overhead = tariff.cost.of(Work(*found.work[:2]))
        ratio = (goal - overhead) / (seconds - overhead) if seconds > overhead else 0
        scale = max(scale * 0.995 * ratio, floor)


def _budgets(command: str, config: Config) -> dict[str, tuple[int, int]]:
    """The shots of each section that the command spends, and the least that are of use."""
    protocol, crosstalk = config.protocol, config.crosstalk
    if command == "prove":
        return {"prove": (config.prove.shots_per_pair, LEAST_PROOF)}
    if command in ("refresh", "apply"):
        return {"refresh": (config.refresh.shots_per_pair, MIN_SHOTS)}
    if command == "retune" and config.retune:
        return {"retune": (config.retune.shots_per_pair, least_retune(len(config.retune.knobs)))}
    share = protocol.model_copy(update={"shots_per_pair": _LEAST_SWEEP}).model_share
    useful = max(_LEAST_SWEEP, round(_LEAST_TRAINS / (1 - share)))
    found = {"protocol": (protocol.shots, max(useful, protocol.least_shots + MIN_MODEL_SHOTS))}
    for name, own, least in (
        ("timing", config.timing, LEAST_TIMING),
        ("leakage", config.leakage, LEAST_LEAKAGE),
        (
            "crosstalk",
            crosstalk,
            max(MIN_SHOTS, MIN_SHOTS_PER_DEPTH * getattr(crosstalk, "depth", 0)),
        ),
    ):
        found |= {name: (own.shots_per_pair, least)} if own else {}
    return found


def _leaner(command: str, config: Config) -> Iterator[tuple[Config, list[str]]]:
    left_out: list[str] = []
    yield config, []
    for name in ("timing", "leakage") if command in ("sweep", "rerun") else ():
        if getattr(config, name):
            config, left_out = config.model_copy(update={name: None}), [*left_out, name]
            yield config, left_out
    if command in ("sweep", "rerun") and config.protocol.model_share:
        protocol = config.protocol.model_copy(update={"phase_model_share": 0})
        yield config.model_copy(update={"protocol": protocol}), [*left_out, "the phase model"]
