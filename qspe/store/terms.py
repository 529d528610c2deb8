"""A snapshot's phase model, as compensation reads it. A term that could be zero is zero."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from statistics import fmean

from qspe.schemas.records import Row
from qspe.store.snapshot import Snapshot, objection
from qspe_core.circuits import Durations
from qspe_core.ledger import GateTerms, QubitTerms, Tail, clear_of_zero

MEASURE_TIMING = "add a [timing] section, or a phase model, and sweep."
_TIMING = ("detuning_a_hz", "detuning_b_hz", "zz_hz", "tail_a", "tail_b", "tail_a_ns", "tail_b_ns")


class Terms:
    """`[timing]` has each gate's tails in detail, and stands in for a phase model that is lacking.

    `gates` and `lacks` are by a pair's name, and `lacks` says why one is not among the `gates`.
    """

    def __init__(self, snapshot: Snapshot, allow_expired: bool) -> None:
        self._allow_expired, self._now = allow_expired, datetime.now(UTC)
        rows = snapshot.rows("gates")
        self.lacks = {row["pair"]: lack for row in rows if (lack := self._lack(row))}
        self._rows = [row for row in rows if row["pair"] not in self.lacks]
        self._timed = [row for row in self._rows if not self._without_timing(row)]
        self._measured = [
            row for row in snapshot.rows("qubits") if row["mean_detuning_hz"] is not None
        ]
        self.expired = {row["qubit"] for row in self._measured if self._is_over(row["valid_until"])}
        self._measured = [row for row in self._measured if row["qubit"] not in self.expired]
        self.qubits = self._by_timing() | self._by_model()
        #: Those that were stated for each timed pair. A phase model has one for all.
        self.stated_pulses_ns = {
            row["pulse_ns"]: row["pair"]
            for row in self._timed
            if not (row["pulse_ns_std"] or row["length_ns"])
        }
        lengths = [row["pulse_ns"] for row in self._measured or self._timed]
        self.pulse_ns = fmean(lengths) if lengths else Durations().pulse_ns
        # A gate's own Zs may hold what its neighbours add, if it has no phase model.
        plain = [r for r in rows if r["measured_at"] and not r["length_ns"]]
        held, near = (
            {r[k] for r in plain for k in ("qubit_a", "qubit_b")},
            snapshot.rows("neighbours"),
        )
        #: The qubits of such gates that are next to a gate which has one.
        self.mixed = held.intersection(row["qubit"] for row in near)
        near = [row for row in near if row["qubit"] not in held]
        #: By pair: its phases on third qubits that stand clear of zero.
        self.third_phases = defaultdict[str, dict[str, float]](dict)
        for row, phase in zip(near, _clear(near, "phase"), strict=True):
            self.third_phases[row["pair"]] |= {row["qubit"]: phase} if phase else {}
        self.gates = self._gates(near)
        self.longest_ns = max(
            (gate.nanos for gate in self.gates.values()), default=Durations().gate_ns
        )

    def __bool__(self) -> bool:
        """Whether any is not zero."""
        return any(own != QubitTerms() for own in self.qubits.values()) or any(
            gate.neighbours or gate.strays or any(tail.settled for tail in gate.tails.values())
            for gate in self.gates.values()
        )

    def of_unknown(self, names: Sequence[str], is_corrected: bool) -> GateTerms:
        """A gate that is not among the `gates` still takes its time, and leaves a tail."""
        held = self._held_hz(names, is_modelled=False) if is_corrected else {}
        return GateTerms(self.longest_ns, dict.fromkeys(names, Tail()), held)

    def _is_over(self, end: datetime) -> bool:
        return not self._allow_expired and end < self._now

    def _lack(self, row: Row) -> str | None:
        if reason := objection(row, self._allow_expired, to_correct=True):
            return reason
        return None if row["length_ns"] else self._without_timing(row)

    def _without_timing(self, row: Row) -> str | None:
        if missing := [name for name in (*_TIMING, "gate_ns") if row[name] is None]:
            lack = "timing" if len(missing) > len(_TIMING) else " or ".join(missing)
            return f"{row['pair']} has no {lack}; {MEASURE_TIMING}"
        if "timing_mismatch" in row["reason_codes"] and not row["acknowledged"]:
            return f"{row['pair']}'s gates contradict its timing. {row['reasons'][0]}"
        if self._is_over(end := row["timing_valid_until"] or row["valid_until"]):
            return f"{row['pair']} expired: its timing was valid until {end:%F %R} UTC."
        return None

    def _by_model(self) -> dict[str, QubitTerms]:
        rows, zz = self._measured, defaultdict[str, dict[str, float]](dict)
        links = [
            (row["qubit"], *each)
            for row in rows
            for each in zip(row["neighbours"], row["zz_hz"], row["zz_hz_std"], strict=True)
        ]
        for (qubit, other, *_), hertz in zip(
            links, clear_of_zero([x[2:] for x in links]), strict=True
        ):
            zz[qubit] |= {other: hertz} if hertz else {}
        each = zip(rows, _clear(rows, "mean_detuning_hz"), _clear(rows, "pulse_phase"), strict=True)
        return {
            row["qubit"]: QubitTerms(hertz, zz[row["qubit"]], phase) for row, hertz, phase in each
        }

    def _by_timing(self) -> dict[str, QubitTerms]:
        """A qubit in several pairs takes their mean, weighted by precision."""
        readings, zz = defaultdict(list), defaultdict[str, dict[str, float]](dict)
        for row, hertz in zip(self._timed, _clear(self._timed, "zz_hz"), strict=True):
            for side, other in ("ab", "ba"):
                qubit, name = row[f"qubit_{side}"], f"detuning_{side}_hz"
                readings[qubit].append((row[name], (row[f"{name}_std"] or 1) ** -2))
                zz[qubit] |= {row[f"qubit_{other}"]: hertz} if hertz else {}
        pooled = [
            (fmean(*zip(*own, strict=True)), sum(w for _, w in own) ** -0.5)
            for own in readings.values()
        ]
        return {
            qubit: QubitTerms(hertz + sum(zz[qubit].values()) / 2, zz[qubit])
            for qubit, hertz in zip(readings, clear_of_zero(pooled), strict=True)
        }

    def _gates(self, neighbours: Sequence[Row]) -> dict[str, GateTerms]:
        found, rows = {}, self._measured
        tails = {
            r["qubit"]: Tail(x, r["tail_ns"])
            for r, x in zip(rows, _clear(rows, "tail"), strict=True)
            if x
        }
        # Or a gate that was measured shorter would seem to idle beside the others.
        rough = [(r["gate_ns"], r["gate_ns_std"] ** -2) for r in self._timed if r["gate_ns_std"]]
        for row in self._rows:
            names = row["qubit_a"], row["qubit_b"]
            held = self._held_hz(names, is_modelled=bool(row["length_ns"]))
            nanos = row["length_ns"] or (
                fmean(*zip(*rough, strict=True)) if row["gate_ns_std"] else row["gate_ns"]
            )
            found[row["pair"]] = GateTerms(nanos, {q: tails.get(q, Tail()) for q in names}, held)
        for side in "ab":
            for row, settled in zip(self._timed, _clear(self._timed, f"tail_{side}"), strict=True):
                own = {row[f"qubit_{side}"]: Tail(settled, row[f"tail_{side}_ns"])}
                found[row["pair"]] = replace(
                    gate := found[row["pair"]], tails={**gate.tails, **own}
                )
        phases, strays = (
            defaultdict[str, dict[str, float]](dict),
            defaultdict[str, dict[tuple[str, str], float]](dict),
        )
        for row in neighbours:
            # A detuned qubit's phase makes up for an error in the gate's measured length. That
            # widens its error bar, but their sum is sharp.
            is_detuned = self.qubits.get(qubit := row["qubit"], QubitTerms()).detuning_hz
            if is_detuned or qubit in self.third_phases[row["pair"]]:
                phases[row["pair"]][qubit] = row["phase"]
        for place, side in enumerate("ab"):
            own_rows = [
                r for r in neighbours if r[f"conditional_phase_{side}"] and r["pair"] in found
            ]
            for row, x in zip(own_rows, _clear(own_rows, f"conditional_phase_{side}"), strict=True):
                strays[row["pair"]] |= (
                    {([*found[row["pair"]].tails][place], row["qubit"]): x} if x else {}
                )
        return {
            p: replace(gate, neighbours=phases[p], strays=strays[p]) for p, gate in found.items()
        }

    def _held_hz(self, names: Sequence[str], is_modelled: bool) -> dict[str, float]:
        """Without a phase model, a gate's own Zs are taken to be those beside neighbours in 0."""
        found = {qubit: self.qubits.get(qubit, QubitTerms()) for qubit in names}
        return {
            qubit: own.detuning_hz
            - sum(x for r, x in own.zz_hz.items() if not (is_modelled or r in names)) / 2
            for qubit, own in found.items()
        }


def _clear(rows: Sequence[Row], name: str) -> list[float]:
    return clear_of_zero([(row[name], row[f"{name}_std"]) for row in rows])
