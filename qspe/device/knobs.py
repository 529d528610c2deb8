"""The knobs of the pairs' pulses, and the promise that their old values come back."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from math import isclose, isfinite
from numbers import Real
from typing import Any

from qspe.backends.base import Driver
from qspe.backends.lab import LabFunction, blaming, lab_code
from qspe.device.thread import DriverThread
from qspe.errors import QspeError, UsageError
from qspe.schemas.config import Config
from qspe.schemas.tuning import Knob
from qspe.store.history import was_published
from qspe.store.journal import (
    Journal,
    Pulses,
    close_journal,
    open_journal,
    read_journal,
    write_journal,
)
from qspe.store.layout import Store
from qspe_core.pairs import Pair

Values = dict[str, float]
#: In a knob's steps: a miss that is not worth a second try.
_NEAR = 0.1
#: A share of the slack within which a refresh, and no rerun, vouches for the old gate.
_SAME_PULSE = 0.02


class LabDriver(Driver):
    """The lab's own two functions."""

    def __init__(self, getter: str, setter: str, thread: DriverThread, timeout: float) -> None:
        self._get, self._set = LabFunction("retune.get", getter), LabFunction("retune.set", setter)
        self._thread, self._timeout = thread, timeout

    def get(self) -> Any:
        with blaming(f"{self._get.name} failed"):
            return deepcopy(self._call(self._get))

    def set(self, pulses: Pulses) -> None:
        with blaming(f"{self._set.name} failed"):
            self._call(lambda: self._set(deepcopy(pulses)))

    def _call(self, call: Callable[[], Any]) -> Any:
        # After Ctrl-C, the old pulses are worth waiting for a call that is still under way.
        self._thread.is_hung(patience=self._timeout)
        return self._thread.call(self._timeout, call)


class Knobs:
    """Those of some pairs. `old` has their values as they were found."""

    def __init__(self, driver: Driver, config: Config, pairs: Sequence[Pair]) -> None:
        assert config.retune
        self._driver, self._section, self._named = driver, config.retune, config.device.named
        driver.check_writable()
        found = self._read(pairs)
        self._names = {pair: name for pair, (name, _) in found.items()}
        self._pulses: Pulses = {name: dict(pulse) for name, pulse in found.values()}
        self.old = {pair: self._values(*found[pair]) for pair in pairs}
        self._now, self.turned = dict(self.old), set[Pair]()
        self._moving: set[tuple[Pair, str]] = set()
        self._note: Callable[[Mapping[Pair, Values]], None] = lambda wanted: None
        for pair, values in self.old.items():
            for name, knob in self._section.knobs.items():
                if not knob.min <= values[name] <= knob.max:
                    raise UsageError(
                        f"retune.knobs.{name}: {pair} has {values[name]:g}, which is not within "
                        f"{knob.min:g} to {knob.max:g}"
                    )

    def turn(self, wanted: Mapping[Pair, Values]) -> dict[Pair, Values]:
        """Returns the values that the device has taken, which it may have rounded."""
        taken = self._turn(wanted)
        knobs = self._section.knobs.items()
        inside = {
            pair: {n: min(max(own[n], k.min + k.step / 2), k.max - k.step / 2) for n, k in knobs}
            for pair, own in wanted.items()
            if not all(k.min <= taken[pair][name] <= k.max for name, k in knobs)
        }
        return taken | self._turn(inside)  # No rounding takes these out of range.

    def _turn(self, wanted: Mapping[Pair, Values]) -> dict[Pair, Values]:
        """A device that cuts values to its grid is asked as far past as it fell short, too."""
        knobs, first = self._section.knobs, self._set(wanted)
        past = {
            pair: {n: min(max(2 * own[n] - first[pair][n], k.min), k.max) for n, k in knobs.items()}
            for pair, own in wanted.items()
            if any(abs(first[pair][n] - own[n]) > _NEAR * k.step for n, k in knobs.items())
        }
        second = self._set(past)
        nearest = {
            pair: {
                n: past[pair][n]
                if abs(x - wanted[pair][n]) < abs(first[pair][n] - wanted[pair][n])
                else wanted[pair][n]
                for n, x in found.items()
            }
            for pair, found in second.items()
        }
        taken = first | second | self._set({p: own for p, own in nearest.items() if own != past[p]})
        for pair, own in wanted.items():
            for name, knob in knobs.items():
                old = self.old[pair][name]
                if taken[pair][name] != old:
                    self._moving.add((pair, name))
                is_stuck = (pair, name) not in self._moving and abs(
                    own[name] - old
                ) >= knob.step / 2
                if is_stuck:
                    taken[pair] = self._first_move(pair, name, own[name] - old)
                found = taken[pair][name]
                if found == old if is_stuck else abs(found - own[name]) > _slack(knob):
                    raise QspeError(
                        f"{name} of {pair} was set to {own[name]:g}, and reads {found:g}"
                    )
        return taken

    def _first_move(self, pair: Pair, name: str, move: float) -> Values:
        """To the next point of a grid that is coarser than the knob's step."""
        knob, old = self._section.knobs[name], self.old[pair][name]
        while self._now[pair][name] == old and abs(move := 2 * move) <= 2 * _slack(knob):
            self._set({pair: self._now[pair] | {name: min(max(old + move, knob.min), knob.max)}})
        self._moving.add((pair, name))
        return self._now[pair]

    def _set(self, wanted: Mapping[Pair, Values]) -> dict[Pair, Values]:
        if changed := {pair: own for pair, own in wanted.items() if own != self._now[pair]}:
            self.turned |= changed.keys()
            self._note(changed)
            names = {self._names[pair]: own for pair, own in changed.items()}
            self._driver.set({name: self._pulses[name] | own for name, own in names.items()})
            self._now |= {p: self._values(*found) for p, found in self._read([*changed]).items()}
            self._note({})
        return {pair: self._now[pair] for pair in wanted}

    @contextmanager
    def borrowed(
        self, store: Store, run_id: str, config_path: str | None, caution: Callable[[str], None]
    ) -> Iterator[None]:
        """Unless the run is published within this, the old values come back."""
        functions, pairs = (self._section.get, self._section.set), list(map(str, self.old))
        base = getattr(store.current(), "name", None)
        old = {self._names[pair]: values for pair, values in self.old.items()}
        slack = {name: _slack(knob) for name, knob in self._section.knobs.items()}
        journal = Journal(run_id, pairs, old, *functions, config_path, base, slack, ours={})

        def note(wanted: Mapping[Pair, Values]) -> None:
            """After a kill, a value that was being set may or may not have been taken."""
            ours = {self._names[p]: [self._now[p], wanted.get(p, {})] for p in self.turned}
            write_journal(store, replace(journal, ours=ours))

        try:
            open_journal(store, journal)
            self._note = note
            yield
        except BaseException:
            try:
                _settle(store, self._driver, is_ours=True)
            except (QspeError, OSError) as error:  # The first failure is the one to report.
                caution(str(error))
            raise
        if rounded := _settle(store, self._driver, is_ours=True):
            caution(
                f"old values are off the knobs' grid, so these need a rerun: {', '.join(rounded)}"
            )

    def _read(self, pairs: Sequence[Pair]) -> dict[Pair, tuple[str, Mapping[str, Any]]]:
        """Each pair's name in the lab's spelling, and its pulse."""
        pulses, found = self._driver.get(), dict[Pair, tuple[str, Any]]()
        if not isinstance(pulses, Mapping):
            raise UsageError(f"retune.get returned {type(pulses).__name__}, not a dict by pair")
        for name, pulse in pulses.items():
            try:
                pair = Pair.parse(name, self._named)
            except (ValueError, TypeError):  # It may list whatever else the lab keeps.
                continue
            if pair in found and pair in pairs:
                raise UsageError(f"retune.get lists {pair} twice, as {found[pair][0]} and {name}")
            found[pair] = name, pulse
        for pair in pairs:
            if not isinstance(found.get(pair, ("", None))[1], Mapping):
                raise UsageError(f"retune.get gives no dict of knobs for {pair}")
        return {pair: found[pair] for pair in pairs}

    def _values(self, pair: str, pulse: Mapping[str, Any]) -> Values:
        for name in self._section.knobs:
            if not (isinstance(value := pulse.get(name), Real) and isfinite(value)):
                if name not in pulse and not self._section.get:
                    raise UsageError(f"{pair} has no knob {name}; it has {', '.join(pulse)}")
                raise UsageError(f"retune.get gives {pair} no number for {name}, but {value!r:.60}")
        return {name: float(pulse[name]) for name in self._section.knobs}


def _slack(knob: Knob) -> float:
    """How far a device may round its value: it has at least three points in the range."""
    return max(knob.step, (knob.max - knob.min) / 3)


def restore_knobs(
    store: Store, own: Driver | None, thread: DriverThread, timeout: float
) -> str | None:
    """Undo a retune that was killed, and say so. `own` is the back end's driver, if it has one."""
    if not (journal := read_journal(store)):
        return None
    with lab_code(journal.config_path):
        if journal.getter and journal.setter:
            own = LabDriver(journal.getter, journal.setter, thread, timeout)
        if (mended := _settle(store, own, is_ours=False)) is None:
            return None
    told = f"retune {journal.run_id} was cut short; its pairs have their old pulses again"
    if mended:
        told += f", but for those that are others now and need a rerun: {', '.join(mended)}"
    return told


def _settle(store: Store, driver: Driver | None, is_ours: bool) -> list[str] | None:
    """Puts the old values back, unless the run is published. Gives the pairs that have others.

    `is_ours` says that the run has held the device ever since it began.
    """
    if not (journal := read_journal(store)):
        return None
    if was_published(store, journal.run_id):
        close_journal(store, journal)
        return None
    pairs = dict(zip(journal.old, journal.pairs, strict=True))
    turned = [name for name in pairs if journal.ours is None or name in journal.ours]
    try:
        if not driver:
            raise QspeError("this device has no knobs")
        with blaming("reading them failed"):
            mended = [] if is_ours else _changed_by_others(driver.get(), journal)
            mended += _put_back(driver, journal, [name for name in turned if name not in mended])
    except QspeError as error:
        raise QspeError(
            f"the old pulses could not be put back: {error}. They are in {store.journal}, and "
            "the next command tries again. To keep the pulses as they are, delete that file"
        ) from None
    left = [pairs[name] for name in mended]
    close_journal(store, journal, [pairs[name] for name in turned], left)
    return left


def _changed_by_others(now: Pulses, journal: Journal) -> list[str]:
    def is_ours(pair: str, knob: str) -> bool:
        value, old = now[pair][knob], journal.old[pair]
        last, pending = (journal.ours or {}).get(pair, (old, {}))
        rounded = knob in pending and abs(value - pending[knob]) <= journal.slack[knob]
        return rounded or any(isclose(value, own[knob], rel_tol=1e-9) for own in (last, old))

    pairs = journal.old if journal.ours is not None else {}  # Format 2 did not note its values.
    return [pair for pair, knobs in pairs.items() if not all(is_ours(pair, k) for k in knobs)]


def _put_back(driver: Driver, journal: Journal, pairs: Sequence[str]) -> list[str]:
    """Gives the pairs whose old values are off the device's grid. All else in a pulse stays."""

    def astray(share: float) -> Pulses:
        now = driver.get()
        return {
            pair: dict(now[pair]) | journal.old[pair]
            for pair in pairs
            for name, old in journal.old[pair].items()
            if not isclose(now[pair][name], old, abs_tol=share * journal.slack.get(name, 0))
        }

    try:
        changed = astray(0)
    except Exception:  # The device may take values though it tells none.
        changed = {pair: journal.old[pair] for pair in pairs}
    if changed:
        driver.set(changed)
        for pair in astray(1):
            raise QspeError(f"{pair} does not take its old values")
    return list(astray(_SAME_PULSE))
