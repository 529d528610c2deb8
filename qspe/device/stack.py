"""Adding Zs to a stack's gates, and the promise that an unfinished change is taken back."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace

from qspe.backends.base import Adder, Phases
from qspe.backends.lab import LabFunction, blaming, lab_code
from qspe.device.thread import DriverThread
from qspe.errors import QspeError
from qspe.store.additions import Journal
from qspe.store.history import was_published
from qspe.store.layout import Store


class LabAdder(Adder):
    """The lab's own function."""

    def __init__(self, name: str, thread: DriverThread, timeout: float) -> None:
        self._add, self._thread, self._timeout = LabFunction("apply.add", name), thread, timeout

    def add(self, phases: Phases) -> None:
        # After Ctrl-C, taking a change back is worth waiting for a call that is still under way.
        self._thread.is_hung(patience=self._timeout)
        self._thread.call(self._timeout, lambda: self._add(deepcopy(phases)))


class Stack:
    """Each addition is in the journal before it is made, since it cannot be read back."""

    def __init__(self, adder: Adder, store: Store, journal: Journal) -> None:
        self._adder, self._store, self._journal = adder, store, journal

    def move_to(self, wanted: Phases) -> None:
        """So that these are all that has been added."""
        journal = self._journal
        steps = {
            pair: own
            for pair in wanted | journal.sent
            if (own := _difference(wanted.get(pair, {}), journal.sent.get(pair, {})))
        }
        if steps:
            unsure = {p: own | journal.unsure.get(p, {}) for p, own in steps.items()}
            kept = {pair: own for pair, own in journal.sent.items() if pair not in steps}
            self._note(replace(journal, sent=kept, unsure=journal.unsure | unsure))
            with blaming("adding to the stack's Zs failed"):
                self._adder.add(steps)
            self._note(replace(journal, sent=wanted))

    @contextmanager
    def borrowed(self, pairs: Sequence[str], caution: Callable[[str], None]) -> Iterator[None]:
        """Unless the run is published within this, its additions are taken back."""
        try:
            self._journal.open(self._store, pairs)
            yield
        finally:
            try:
                if told := self.settle(is_ours=True):
                    caution(told)
            except (QspeError, OSError) as error:  # The next command tries again.
                caution(str(error))

    def settle(self, is_ours: bool) -> str | None:
        """Unless it `is_ours`, the stack may have been restarted or edited since."""
        store, sent, failure = self._store, self._journal.sent, ""
        if was_published(store, self._journal.run_id):
            store.applying.unlink()
            return None
        try:
            self.move_to({})
        except QspeError as error:
            failure = f" ({error})"
        unknown = self._journal.unsure | ({} if is_ours else sent)
        self._journal.close(store, unknown)
        if not unknown:
            return None
        what = "may still have some of its Zs" if self._journal.unsure else "was given its old Zs"
        return (
            f"apply {self._journal.run_id} was cut short, and the stack {what}{failure}. Pairs "
            f"whose phases have expired until a refresh: {len(unknown)}, such as {min(unknown)}"
        )

    def _note(self, journal: Journal) -> None:
        journal.write(self._store)
        self._journal = journal


def _difference(new: dict[str, float], old: dict[str, float]) -> dict[str, float]:
    return {q: step for q in new | old if (step := new.get(q, 0.0) - old.get(q, 0.0))}


def restore_zs(store: Store, own: Adder | None, thread: DriverThread, timeout: float) -> str | None:
    """Undo an apply that was killed, and say so. `own` is the back end's adder, if it has one."""
    if not (journal := Journal.read(store)):
        return None
    with lab_code(journal.config_path):
        if not (adder := LabAdder(journal.add, thread, timeout) if journal.add else own):
            raise QspeError(f"{store.applying} tells of Zs to take back, and this device has none")
        return Stack(adder, store, journal).settle(is_ours=False)
