"""The knobs of the pairs' pulses, and the promise that their old values come back."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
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
from qspe.store.journal import Journal, Pulses, close_journal, open_journal, read_journal
from qspe.store.layout import Store
from qspe_core.pairs import Pair

Values = dict[str, float]


class LabDriver:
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
        found = self._read(pairs)
        self._names = {pair: name for pair, (name, _) in found.items()}
        self._pulses: Pulses = {name: dict(pulse) for name, pulse in found.values()}
        self.old = {pair: self._values(*found[pair]) for pair in pairs}
        self._now = dict(self.old)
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
        if changed := [pair for pair in wanted if wanted[pair] != self._now[pair]]:
            names = {self._names[pair]: wanted[pair] for pair in changed}
            self._driver.set({name: self._pulses[name] | own for name, own in names.items()})
            self._now |= {p: self._values(*found) for p, found in self._read(changed).items()}
        for pair in changed:
            for name, knob in self._section.knobs.items():
                if not _was_taken(
                    wanted[pair][name], self._now[pair][name], self.old[pair][name], knob
                ):
                    raise QspeError(
                        f"{name} of {pair} was set to {wanted[pair][name]:g}, and reads "
                        f"{self._now[pair][name]:g}"
                    )
        return {pair: self._now[pair] for pair in wanted}

    @contextmanager
    def borrowed(
        self, store: Store, run_id: str, config_path: str | None, caution: Callable[[str], None]
    ) -> Iterator[None]:
        """Unless the run is published within this, the old values come back."""
        functions, snapshot = (self._section.get, self._section.set), store.current()
        pairs = list(map(str, self.old))
        old = {self._names[pair]: values for pair, values in self.old.items()}
        journal = Journal(
            run_id, pairs, old, *functions, config_path, getattr(snapshot, "name", None)
        )
        try:
            open_journal(store, journal)
            yield
        except BaseException:
            try:
                _settle(store, self._driver)
            except (QspeError, OSError) as error:  # The first failure is the one to report.
                caution(str(error))
            raise
        _settle(store, self._driver)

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
                raise UsageError(f"retune.get gives {pair} no number for {name}, but {value!r:.60}")
        return {name: float(pulse[name]) for name in self._section.knobs}


def _was_taken(wanted: float, found: float, old: float, knob: Knob) -> bool:
    """A new value may be rounded. An old one was the device's own."""
    return abs(found - wanted) <= knob.step * (1e-6 if wanted == old else 0.5)


def restore_knobs(
    store: Store, own: Driver | None, thread: DriverThread, timeout: float
) -> str | None:
    """Undo a retune that was killed, and say so. `own` is the back end's driver, if it has one."""
    if not (journal := read_journal(store)):
        return None
    with lab_code(journal.config_path):
        if journal.getter and journal.setter:
            own = LabDriver(journal.getter, journal.setter, thread, timeout)
        if not _settle(store, own):
            return None
    return f"retune {journal.run_id} was cut short; its pairs have their old pulses again"


def _settle(store: Store, driver: Driver | None) -> bool:
    """Returns whether the old values were put back."""
    if not (journal := read_journal(store)):
        return False
    if undone := not was_published(store, journal.run_id):
        try:
            if not driver:
                raise QspeError("this device has no knobs")
            _put_back(driver, journal.old)
        except QspeError as error:
            raise QspeError(
                f"the old pulses could not be put back: {error}. They are in {store.journal}, and "
                "the next command tries again. To keep the pulses as they are, delete that file"
            ) from None
    close_journal(store, journal)
    return undone


def _put_back(driver: Driver, old: Pulses) -> None:
    """Whatever else a pulse holds stays as it is."""

    def astray() -> Pulses:
        now = driver.get()
        return {
            pair: dict(now[pair]) | knobs
            for pair, knobs in old.items()
            if not all(isclose(now[pair][name], x, rel_tol=1e-9) for name, x in knobs.items())
        }

    with blaming("reading them failed"):
        try:
            changed = astray()
        except Exception:  # The device may take values though it tells none.
            changed = old
        if changed:
            driver.set(changed)
            for pair in astray():
                raise QspeError(f"{pair} does not take its old values")
