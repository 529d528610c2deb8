"""The configured device: its back end, its pairs and its booking."""

import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from itertools import filterfalse
from math import inf
from statistics import mode
from warnings import warn

from qspe.backends.base import Adder, Backend, Driver
from qspe.backends.engine import EngineBackend
from qspe.backends.lab import LabBackend, LabFunction, as_backend, blaming
from qspe.backends.virtual.backend import VirtualBackend
from qspe.device.knobs import LabDriver, restore_knobs
from qspe.device.layering import Layering
from qspe.device.link import Link
from qspe.device.meter import TYPICAL, Meter, Tariff
from qspe.device.stack import LabAdder, restore_zs
from qspe.device.thread import DriverThread, in_background, result_within
from qspe.errors import QspeError, UsageError
from qspe.experiments import GATES, TABLES, Table
from qspe.schemas.config import Config
from qspe.store.layout import Store
from qspe.store.publication import current_state, tables_of
from qspe.store.runs import last_cost
from qspe.usage import Usage
from qspe_core.batches import Batch
from qspe_core.circuits import Durations
from qspe_core.cost import Cost
from qspe_core.designs.base import MIN_SHOTS
from qspe_core.designs.phase_model import PhaseModelDesign
from qspe_core.fit.phase_model.terms import Lengths
from qspe_core.gates import WAIT
from qspe_core.pairs import Pair
from qspe_core.region import Region
from qspe_core.sampling import Answer


class Device:
    """No device time is taken until it is `opened`. A `sampler` stands in for its own.

    The caller holds the lock of its `store`, which tells of a retune that was cut short. A
    `usage` is what the user's circuit runs together.
    """

    def __init__(
        self,
        config: Config,
        seed: int,
        sampler: object = None,
        store: Store | None = None,
        usage: Usage | None = None,
    ) -> None:
        self._config, device, self._usage = config, config.device, usage
        self._store = store
        self._thread = DriverThread(None if sampler is None else id(sampler), store and store.root)
        if self._thread.is_hung():
            raise QspeError("an earlier call of the device has still not ended; restart Python")
        self._backend = _backend_for(config, seed, sampler, store)
        self._acquire, self._release = (
            LabFunction(key, name) if name else lambda: None
            for key, name in (
                ("device.acquire", device.acquire),
                ("device.release", device.release),
            )
        )
        if device.pairs:
            self._survey()
        else:  # Only the lab's function can say which pairs there are, so it cannot wait.
            self._reach(device.timeout)

    @property
    def physical_z(self) -> bool | None:
        return False if self._backend.virtual_z else self._config.device.physical_z

    def configured(self) -> Config:
        """The configuration, with the back end's durations, and whether that is a simulator."""
        config, device = self._config, self._config.device
        known = {
            str(pair): found
            for pair in GATES.pairs(config, self.couplers)
            if config.timing and not device.excludes(pair) and not self._fault(pair, GATES)
            if (found := self._backend.durations_of(pair, device.gate_of(pair)))
        }
        if self._backend.simulated:
            marked = device.model_copy(update={"simulated": True})
            config = config.model_copy(update={"device": marked})
        return config.with_durations(mode(known.values()) if known else None, known)

    def driver(self) -> Driver:
        """The way to the knobs that `[retune]` names."""
        section = self._config.retune
        if section and section.get and section.set:
            return LabDriver(section.get, section.set, self._thread, self._config.device.timeout)
        if not self._backend.driver:
            raise UsageError("[retune] needs get and set, unless the sampler is a qibolab.Platform")
        return self._backend.driver

    def adder(self) -> Adder:
        """The way to the Zs of the stack's gates."""
        if name := self._config.apply.add:
            return LabAdder(name, self._thread, self._config.device.timeout)
        if not self._backend.adder:
            raise UsageError(
                "apply.add must name a function, unless the sampler is a qibolab.Platform. If you "
                "add the exported Zs yourself, give --done"
            )
        return self._backend.adder

    def in_order(self, pairs: Sequence[Pair], table: Table) -> tuple[list[Pair], list[str]]:
        """Those that work, and for the others a sentence on why they are left out."""
        faults = {pair: reason for pair in pairs if (reason := self._fault(pair, table))}
        told = [
            f"pairs that are left out: {len(faults)}, such as {pair}, since {reason}"
            for pair, reason in list(faults.items())[:1]
        ]
        return [pair for pair in pairs if pair not in faults], told

    def _fault(self, pair: Pair, table: Table) -> str | None:
        config = self._config
        fault = self._backend.fault_of(
            pair, config.device.gate_of(pair) if table.on_couplers else WAIT
        )
        if not fault or (fault.can_run and config.device.pairs):
            return None
        return fault.reason + "; device.pairs can list it" * fault.can_run

    @property
    def layers(self) -> Layering:
        return Layering(self._config, self._backend, self.couplers, self._usage)

    def phase_model(
        self,
        pairs: Sequence[Pair],
        shots: int,
        avoided: Collection[Pair] = (),
        repeats: bool = False,
    ) -> PhaseModelDesign:
        """Around these pairs. A qubit that only the `avoided` pairs have is left alone.

        With `repeats`, a pair is in each of the user's layers that has it. They share its shots.
        """
        device, idle = self._config.device, self._usage.qubits if self._usage else self._idle
        usable = self.in_order(GATES.pairs(self._config, self.couplers), GATES)[0]
        qubits = {*idle, *_qubits(filterfalse(device.excludes, usable))}.difference(device.exclude)
        qubits = (qubits - _qubits(avoided) if device.parallel else set()) | _qubits(pairs)
        if self._backend.couplers:
            qubits &= _qubits(self._backend.couplers)
        region = Region.around(
            {pair: device.gate_of(pair) for pair in pairs},
            [pair for pair in self.couplers if qubits.issuperset(pair.names)],
            qubits.intersection(idle),
            on_lattice=not (self._backend.couplers or device.named),
        )
        parked = {(p, q) for p in pairs for q in self._backend.occupied_by(p)}
        region = replace(
            region, parked=[(p, q) for p in pairs for q in region.beside(p) if (p, q) in parked]
        )
        layers = self.layers.of(pairs, GATES)
        if repeats and len({*region.gates.values()}) == 1:
            own = self.layers.whole(pairs)
            times = max(Counter(pair for layer in own for pair in layer).values())
            layers, shots = (
                (own, shots // times) if shots // times >= MIN_SHOTS else (layers, shots)
            )
        return PhaseModelDesign(region, layers, shots, wait_near=self._backend.wait_near)

    @cached_property
    def _idle(self) -> list[str]:
        """The store's qubits that are in no pair, since they only idled in a user's circuit."""
        rows = tables_of(current_state(self._store)) if self._store else defaultdict(list)
        paired = {row[key] for row in rows["gates"] for key in ("qubit_a", "qubit_b")}
        return [row["qubit"] for row in rows["qubits"] if row["qubit"] not in paired]

    def after_gates(
        self,
        pairs: Sequence[Pair],
        spent: int,
        avoided: Collection[Pair] = (),
        config: Config | None = None,
        sparing: bool = False,
    ) -> PhaseModelDesign | None:
        """A sweep's phase model, once each pair's own trains have `spent` so many shots."""
        protocol = (config or self._config).protocol
        if not (shots := protocol.model_shots_after(spent)):
            return None
        design = replace(self.phase_model(pairs, shots, avoided), sparing=sparing)
        return design if protocol.depth == "auto" else replace(design, depth=protocol.depth)

    def lengths(self, gates: Mapping[Pair, str]) -> Lengths:
        """Those that `[timing]` or the back end states. Pulses last as long as the longest."""
        stated = {}
        for pair, gate in gates.items():
            found, given = (
                self._backend.durations_of(pair, gate),
                self._config.timed_as(str(pair)).timing,
            )
            stated[pair] = [
                getattr(given, k, None) or getattr(found, k, None) for k in Durations._fields
            ]
        gates_ns = {pair: float(nanos) for pair, (nanos, _) in stated.items() if nanos}
        return Lengths(gates_ns, max((float(x) for _, x in stated.values() if x), default=None))

    def link(self) -> Link:
        """Until the device is `opened`, it is good only for planning."""
        device, backend, tariff = self._config.device, self._backend, self._tariff()
        is_real = tariff.basis == "stated" or not (backend.simulated or device.is_simulated)
        return Link(
            backend,
            *(device.retries, device.retry_delay, device.timeout),
            advice=device.advice_on,
            thread=self._thread,
            meter=Meter(tariff, backend.durations or self._config.durations),
            joins_layers=backend.joins and is_real and tariff.cost.call > 0,
        )

    def seconds_left(self) -> float | None:
        """Of the user's quota."""
        return self._thread.call(self._config.device.timeout, self._backend.seconds_left)

    def reach_a_cloud(self) -> None:
        """For its costs. A lab's own device is left alone, since a run may be using it."""
        if "qiskit" in sys.modules and not self._config.device.acquire:
            self._reach(self._config.device.timeout)

    def _tariff(self) -> Tariff:
        """The configuration's word counts first, then the back end's, then the store's."""
        device, own = self._config.device, self._backend.cost
        past = None if own or not self._store else last_cost(self._store)
        given = {
            name: value * unit
            for name, value, unit in (
                ("call", device.call_seconds, 1),
                ("circuit", device.circuit_ms, 1e-3),
                ("shot", device.shot_us, 1e-6),
            )
            if value is not None
        }
        if self._backend.shot_seconds is not None:
            given.setdefault("shot", self._backend.shot_seconds)
        if own or given.keys() >= {"call", "shot"}:
            return Tariff((own or TYPICAL)._replace(**given), "stated")
        cost = (Cost(**past) if past else TYPICAL)._replace(**given)
        return Tariff(cost, "measured" if past else "assumed")

    @contextmanager
    def opened(self, stream: int = 0, caution: Callable[[str], None] = warn) -> Iterator[Link]:
        """Hold the device. A virtual one draws other shots from each `stream`."""
        device, duration = self._config.device, self._config.schedule.max_duration or inf
        with blaming(f"{device.acquire} failed"):
            self._thread.call(device.acquire_timeout or device.timeout, self._acquire)
        try:
            deadline = time.monotonic() + duration
            if isinstance(self._backend, LabBackend):
                self._reach(min(device.timeout, duration))
            with blaming(f"connecting to {device.label} failed"):
                self._thread.call(
                    min(device.timeout, duration), lambda: self._backend.connect(stream)
                )
            if store := self._store:
                knobs = restore_knobs(store, self._backend.driver, self._thread, device.timeout)
                zs = restore_zs(store, self._backend.adder, self._thread, device.timeout)
                for text in filter(None, (knobs, zs)):
                    caution(text)
            yield replace(self.link(), deadline=deadline)
        finally:
            with suppress(QspeError):
                if not self._thread.is_hung():
                    self._thread.call(device.timeout, self._backend.disconnect)
            try:
                with blaming(f"{device.release} failed"):
                    # A booking must end, though a call that hangs has the driver's thread.
                    start = in_background if self._thread.is_hung() else self._thread.start
                    result_within(device.timeout, start(self._release))
            except QspeError as error:  # What was measured is good all the same.
                caution(f"the device may still be held: {error}")

    def _reach(self, timeout: float) -> None:
        """Call the lab's function, if there is one, and see what it gives."""
        if isinstance(self._backend, LabBackend):
            with blaming(f"connecting to {self._config.device.label} failed"):
                self._backend = self._thread.call(timeout, self._backend.made)
        self._survey()

    def _survey(self) -> None:
        backend, device = self._backend, self._config.device
        listed = sorted(map(Pair.settled, device.pairs or ()))
        with blaming(f"asking {device.label} which chip it is failed"):
            earlier = self._store.backend() if self._store else {}
            self._thread.call(device.timeout, lambda: backend.follow(earlier))
        if device.sampler and not (listed or backend.couplers):
            raise UsageError(
                f"device.pairs is required, since {device.label} does not say which pairs it has"
            )
        self.couplers = list(backend.couplers or listed)
        self.provenance = dict(backend.provenance)
        if backend.couplers:
            self._check_names()
        known = set(map(str, backend.couplers or listed))
        if known and (strays := device.gates.keys() - known):
            raise UsageError(f"device.gates: {min(strays)} is not one of the device's pairs")
        if device.physical_z and backend.virtual_z:
            raise UsageError(
                f"device.physical_z: every Z of {device.label} is virtual; leave it out"
            )
        self._check_circuits()

    def _check_circuits(self) -> None:
        config = self._config
        for table in TABLES.values():
            by_gate = defaultdict(list)
            for pair in self.in_order(table.pairs(config, self.couplers), table)[0]:
                by_gate[table.gate_of(config, pair)].append(pair)
            for gate, pairs in by_gate.items():
                for name, design in table.designs(config.for_gate(gate)).items():
                    try:
                        for pair in filterfalse(config.device.excludes, pairs):
                            self._backend.check_pair(pair, design.gate)
                        self._backend.check(design)
                    except ValueError as error:
                        raise UsageError(f"the circuits of {name} cannot run: {error}") from None

    def _check_names(self) -> None:
        label = self._config.device.label
        for table in TABLES.values():
            pairs = self.in_order(table.pairs(self._config, self.couplers), table)[0]
            if table.on_couplers and (strays := set(pairs).difference(self.couplers)):
                raise UsageError(f"device.pairs: {label} has no coupler on {min(strays)}")
            if absent := _qubits(pairs) - _qubits(self._backend.couplers):
                raise UsageError(f"{table.name}.pairs: {label} has no qubit {min(absent)}")


def _backend_for(config: Config, seed: int, sampler: object, store: Store | None) -> Backend:
    device = config.device
    if sampler is not None:
        return as_backend(sampler, "sampler is", device)
    if device.sampler:
        return LabBackend(device.sampler, device)
    if device.engine:
        with blaming("Quantum Engine failed"):
            return EngineBackend(device.engine, device.all_gates)
    return (
        VirtualBackend(config, seed, getattr(store, "root", None))
        if device.processor
        else _Elsewhere()
    )


class _Elsewhere(Backend):
    """A device whose counts are imported. It can be planned for."""

    def run(self, batch: Batch) -> Answer:
        raise UsageError("an imported device has no sampler")


def _qubits(pairs: Iterable[Pair]) -> set[str]:
    return {qubit for pair in pairs for qubit in pair.names}
