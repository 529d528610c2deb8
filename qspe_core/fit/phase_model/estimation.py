"""The phase model of a region: one regression for each qubit, joined where two share a term."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from math import hypot, inf, sqrt
from typing import NamedTuple

import numpy as np

from qspe_core.circuits import Durations
from qspe_core.fit.phase_model.regression import Equations, Posterior, Regression
from qspe_core.fit.phase_model.terms import (
    ENDS,
    SPARSE,
    TURN,
    WIDTHS,
    Estimates,
    Model,
    Observed,
    Term,
    link_of,
)
from qspe_core.fit.phase_model.twins import Twins
from qspe_core.fit.threads import one_blas_thread
from qspe_core.gates import Array, Measured, nominal_angles, swaps, wrap
from qspe_core.model.swap_pull import STEPS, pull
from qspe_core.pairs import Pair

_PASSES = 4
#: A term this far from the others of its kind has a size of its own.
_ODD_STDS = 4
#: A gate's own trains are left out if they miss the model by so many standard errors.
_CONFLICT_STDS = 4.5
#: Twice the log of the odds that a jump must have.
_JUMP_EVIDENCE = 14
#: An earlier term is dropped if it is so far off. Otherwise its variance grows by this factor, so
#: that old nights fade.
_CHANGED_STDS, _AGEING = 3, 1.2
#: How far shuffling leaves a neighbour's mean excitation from a half.
_IMBALANCE = 0.1
#: What stands in for a detuning until it is measured.
_USUAL_DETUNING_HZ = 200e3


class Imperfections(NamedTuple):
    """They pull the phases of a gate's trains."""

    theta: float
    leakage: float = 0.0


class Cycle(NamedTuple):
    """With no other gate, and averaged over the neighbours' states. `common` is γ + δφ/2."""

    zeta: Measured
    gamma: Measured
    phi: Measured
    common: Measured


class Context(NamedTuple):
    """What a layer added to each qubit's phase, in a cycle and in its gate, and to its detuning.

    `reach` is about the most that any layer, in any state, can add to a phase. `variance` is
    that of the phase in a cycle which neighbours on the equator gave the pair's own trains.
    """

    phases: tuple[Measured, ...]
    in_gate: tuple[Measured, ...]
    detunings_hz: tuple[Measured, ...]
    reach: float
    variance: float


@dataclass(frozen=True)
class PhaseModelFit:
    """`terms` are as the counts show them, with no prior. One that they do not show is absent.

    A qubit's "bare" detuning is that with its neighbours in 0. The `unsound` qubits' phases fit no
    such model, and were left out.
    """

    terms: dict[Term, Measured]
    cycles: dict[Pair, Cycle]
    contexts: dict[Pair, Context]
    gates_ns: dict[Pair, float]
    pulse_ns: float
    unsound: list[str]


@one_blas_thread()
def estimate_phase_model(
    twins: Twins,
    model: Model,
    imperfections: Mapping[Pair, Imperfections],
    observed: Mapping[Pair, Observed],
    known: Mapping[Term, Measured],
) -> PhaseModelFit:
    """`known` terms are from an earlier fit. A refresh relies on them, and a sweep checks them."""
    return _Fitter(twins, model, imperfections, observed, known).fit()


class _Fitter:
    def __init__(
        self,
        twins: Twins,
        model: Model,
        imperfections: Mapping[Pair, Imperfections],
        observed: Mapping[Pair, Observed],
        known: Mapping[Term, Measured],
    ) -> None:
        self.twins, self.model, self.region, self.earlier = twins, model, model.region, known
        self.known = known if model.is_refresh else {}
        self.imperfections, self.observed = imperfections, observed
        pulse_ns = model.lengths.pulse_ns or Durations().pulse_ns
        self.at = Estimates(Durations(pulse_ns=pulse_ns))
        self.at.values = {("detuning", q): _USUAL_DETUNING_HZ for q in self.region.neighbours}
        self.at.values |= {
            term: x.value for term, x in known.items() if term[0] in ("decay", "tail")
        }
        #: Those that are not `WIDTHS`' own.
        self.widths: dict[Term, float] = {}
        self.regressions: dict[str, Regression] = {}
        self.columns: dict[str, dict[Term, Array]] = {}
        #: By qubit: the gate that jumped, and which of its phases came before that.
        self.jumps: dict[str, tuple[Pair, Array]] = {}

    def fit(self) -> PhaseModelFit:
        self._expand()
        for qubit, regression in self.regressions.items():
            if len(regression.phases):
                regression.unwrap(self.columns[qubit], self.prior)
        for number in range(_PASSES):
            chances = sum(own.chances for own in self.regressions.values()) * bool(number)
            found = {}
            for qubit, own in self.regressions.items():
                others = chances - own.chances * bool(number)
                found[qubit] = own.refine(self.columns[qubit], self.prior, others)
                if number == 1:
                    self._try_jump(qubit, found[qubit], others)
            self._update(found, has_lengths=number > 0)
            self._expand()
        self.known = self.known or self._still_true(found)
        self.circuits = {q: r.equations(self.columns[q]) for q, r in self.regressions.items()}
        self.equations = {q: [own] for q, own in self.circuits.items()}
        self.conflicts: dict[Pair, float] = defaultdict(float)
        for qubit, (pair, _) in self.jumps.items():
            size = found[qubit].of({("jump", pair, qubit): 1}).value
            self.conflicts[pair] = max(self.conflicts[pair], abs(size))
        for pair, seen in self.observed.items():
            if not swaps(self.region.gates[pair]):
                self._add_own_trains(pair, seen)
        return self._result()

    def prior(self, term: Term) -> Measured:
        """Zero within its kind's width, and what an earlier fit found. Some count from `at`."""
        value, std = self._bare_prior(term)
        if term in self.known:
            earlier, error = self.known[term]
            earlier -= self.at[term] * (term[0] == "decay")
            weight = std**2 / (std**2 + error**2)
            return Measured(value + weight * (earlier - value), error * sqrt(weight))
        return Measured(value, std)

    def _bare_prior(self, term: Term) -> Measured:
        if term[0] == "near" and term[1:] in self.region.parked:
            return Measured(0.0, WIDTHS["own"])
        width = self.widths.get(term) or self.widths.get(term[:1]) or WIDTHS[term[0]]
        return Measured(-self.at[term] if term[0] == "decay" else 0.0, width)

    def _try_jump(self, qubit: str, found: Posterior, others: Array) -> None:
        """The trains run one after the other, so a jump between two would pass for other terms."""
        columns, own = self.columns[qubit], self.regressions[qubit]
        places = np.arange(len(own.phases))
        options = [
            (term[1], runs * (places < place))
            for term, runs in columns.items()
            if term[0] == "own"
            for place in np.flatnonzero(runs)[1:]
        ]
        if not options:
            return
        gains = own.gains(columns, found, WIDTHS["jump"] * np.array([x for _, x in options]))
        if gains.max() < _JUMP_EVIDENCE / 3:  # The scatter that it was taken for hides the rest.
            return
        (pair, before), rival = options[gains.argmax()], deepcopy(own)
        for _ in range(2):
            rival.refine(columns | {("jump", pair, qubit): before}, self.prior, others)
        if rival.cost < own.cost - _JUMP_EVIDENCE:
            self.jumps[qubit], self.regressions[qubit] = (pair, before), rival

    def _still_true(self, found: Mapping[str, Posterior]) -> dict[Term, Measured]:
        """The earlier terms that these counts agree with, widened by how far their kind moved."""
        by_kind, changed = defaultdict(list), set()
        for posterior in found.values():
            for term in (t for t in posterior.places if t in self.earlier and t[0] != "decay"):
                now, then = posterior.without(term, self._bare_prior(term)), self.earlier[term]
                change, std = now.value - then.value, hypot(now.std, then.std)
                if abs(change) > _CHANGED_STDS * std:
                    changed.add(term)
                elif std < inf:
                    by_kind[term[0]].append((term, change, std))
        kept = {}
        for own in by_kind.values():
            changes, stds = np.array([each[1:] for each in own]).T
            excess = max(np.average(changes**2 - stds**2, weights=stds**-4), 0)
            for term in {each[0] for each in own} - changed:
                value, std = self.earlier[term]
                kept[term] = Measured(value, sqrt(_AGEING * std**2 + excess))
        return kept

    def _expand(self) -> None:
        gate_ns = self.model.moments_ns(self.twins, self.at)
        for qubit, fringes in self.twins.fringes.items():
            seen = self.model.in_twins(qubit, self.twins, gate_ns)
            columns, noise = self._pulls(qubit, seen.span.gates, seen.span.gap_ns, seen.excess)
            self.columns[qubit] = self.model.columns(qubit, seen, self.at) | columns
            if qubit in self.jumps:
                pair, before = self.jumps[qubit]
                self.columns[qubit]["jump", pair, qubit] = before
            if qubit not in self.regressions:
                gates, pulses, wait_ns, *_ = seen.span
                times = gates * seen.gate_ns + pulses * self.at.durations.pulse_ns + wait_ns
                phases = fringes.phases - self.model.nominal(qubit, seen)
                order = np.argsort(times, kind="stable")
                self.regressions[qubit] = Regression(
                    phases, fringes.variances + noise, times, order
                )

    def _pulls(
        self, qubit: str, gates: Array, gaps_ns: Array, excess: Mapping[str, Array]
    ) -> tuple[dict[Term, Array], Array]:
        """A swap pulls ζ, and a leak φ, by an amount that each kind of train has for itself.

        With flips it is new in each twin, and so is noise.
        """
        own, columns, noise = self.twins.fringes[qubit].twins, {}, np.zeros(len(gates))
        for pair in (p for p in self.region.felt_by[qubit] if qubit in p.names):
            on, flipped = self.twins.on[pair][own], self.twins.flipped[pair][own]
            theta, leakage = self.imperfections.get(pair, Imperfections(0.0))
            sign, partner = (1, pair.b) if qubit == pair.a else (-1, pair.a)
            for depth, gap_ns in {*zip(gates[on], gaps_ns[on], strict=True)}:
                alike = on & (gates == depth) & (gaps_ns == gap_ns)
                by_swap, by_leak = (_usual_pull(round(x, 3), depth) for x in (theta, sqrt(leakage)))
                noise += (by_swap**2 + by_leak**2 / 4) * (alike & flipped)
                each = {"swap": (by_swap, sign), "leak": (by_leak, excess[partner] + 0.5)}
                for kind, (width, weights) in each.items():
                    if width > 1e-4 * depth:
                        term = kind, pair, depth, gap_ns
                        columns[term], self.widths[term] = weights * (alike & ~flipped), width
        return columns, noise

    def _update(self, found: Mapping[str, Posterior], has_lengths: bool) -> None:
        shown: dict[str, list[tuple[Term, Measured]]] = defaultdict(list)
        for posterior in found.values():
            for term, place in posterior.places.items():
                if term[0] in ("detuning", "zz", "tail"):
                    self.at.values[term] = posterior.mean[place]
                if (own := posterior.without(term, self._bare_prior(term))).std < inf:
                    shown[term[0]].append((term, own))
            for term in (t for t in posterior.places if t[0] == "decay"):
                self.at.values[term] = self.at[term] + posterior.of({term: 1}).value
        for kind in SPARSE if has_lengths else ():
            self._learn_width(kind, shown[kind])
        for name, typical in Durations()._asdict().items():
            if has_lengths and shown[name]:
                now = getattr(self.at.durations, name)
                values, stds = np.array(
                    [x for _, x in shown[name]] + [(typical - now, WIDTHS[name])]
                ).T
                now = max(now + np.average(values, weights=stds**-2), 1.0)
                self.at.durations = self.at.durations._replace(**{name: float(now)})
                self.widths[name,] = float(np.sum(stds**-2) ** -0.5)

    def _learn_width(self, kind: str, shown: list[tuple[Term, Measured]]) -> None:
        """The size that a kind has on this chip (empirical Bayes), with room for its own doubt."""
        self.widths = {t: x for t, x in self.widths.items() if t[0] != kind}
        if not shown:
            return
        values, stds = np.array([x for _, x in shown]).T
        typical = max(np.quantile(1.48**2 * values**2 - stds**2, 0.5, method="lower"), 0)
        odd = values**2 > _ODD_STDS**2 * (typical + stds**2)
        weights = (typical + stds[~odd] ** 2) ** -2
        excess = np.average(values[~odd] ** 2 - stds[~odd] ** 2, weights=weights)
        self.widths[kind,] = min(sqrt(max(excess, 0) + weights.sum() ** -0.5), WIDTHS[kind])
        for (term, (value, _)), is_odd in zip(shown, odd, strict=True):
            if is_odd:
                self.widths[term] = max(WIDTHS[kind], abs(value))

    def _add_own_trains(self, pair: Pair, seen: Observed) -> None:
        """Their fit has removed the swap's pull, and is as sharp as the model's own circuits."""
        found = Posterior([self.circuits[q] for q in pair.names], self.prior)
        (_, zeta, _, gamma, phi), std = seen.angles, seen.std
        nominal, model_phi = nominal_angles(self.region.gates[pair]), found.of({("phi", pair): 1})
        excess = model_phi.value + wrap(phi - nominal.phi - model_phi.value)
        # An error of ζ beyond that of γ is the same for both qubits, with opposite signs.
        own = max(min(std.zeta, std.gamma) ** 2, std.gamma**2 - std.phi**2 / 4)
        self.widths["zeta_error", pair] = sqrt(max(std.zeta**2 - own, 1e-12))
        rows, blur = [], 0.0
        for qubit, sign in zip(pair.names, (1, -1), strict=True):
            columns = self._in_own_trains(qubit, pair) | {("zeta_error", pair): sign}
            if (jump := ("jump", pair, qubit)) in found.places:
                columns[jump] = 1.0
            expected = found.of(columns).value
            value = expected + wrap(sign * zeta - gamma - excess / 2 - expected)
            by_states = sum(
                (_IMBALANCE * found.of(x).value) ** 2 for x in self._conditional(qubit, pair)
            )
            # Those trains begin unsettled, and their first and last pulses add a phase.
            ends = {("ends", qubit): 1.0, ("tail", qubit): -2.0}
            ends["detuning", qubit] = -TURN * ENDS * self.at.durations.pulse_ns
            variance = 2 * own + by_states + (0.7 * found.of(ends).value / seen.depth) ** 2
            rows.append((qubit, columns, value, variance + self._out_of_step(qubit, pair, found)))
            blur += by_states
        rows += [(q, {("phi", pair): 1.0}, excess, 2 * (std.phi**2 + blur)) for q in pair.names]
        for qubit, columns, value, variance in rows:
            expected, doubt = found.of(columns)
            if abs(value - expected) > _CONFLICT_STDS * sqrt(variance + doubt**2):
                self.conflicts[pair] = max(self.conflicts[pair], abs(value - expected))
            elif np.isfinite(variance):
                arrays = {term: np.array([x]) for term, x in columns.items()}
                self.equations[qubit].append(
                    Equations.of(arrays, np.array([value]), np.array([variance]))
                )

    def _in_own_trains(self, qubit: str, pair: Pair) -> dict[Term, float]:
        beside = self.observed[pair].beside if pair in self.observed else {}
        seen = self.model.in_own_trains(qubit, pair, beside, self.at)
        return {t: float(x[0]) for t, x in self.model.columns(qubit, seen, self.at).items()}

    def _out_of_step(self, qubit: str, pair: Pair, found: Posterior) -> float:
        """Pairs whose gates differ in length may each keep their own pace in their own trains."""
        own = self.model.gate_ns(pair, self.at)
        return sum(
            (
                found.of({("near", other, qubit): share}).value
                * (1 - own / self.model.gate_ns(other, self.at))
            )
            ** 2
            for other, share in self.observed[pair].beside.items()
            if other in self.region.felt_by[qubit]
        )

    def _conditional(self, qubit: str, pair: Pair) -> Iterator[dict[Term, float]]:
        """The conditional phase in a cycle with each neighbour outside the pair."""
        cycle = TURN * (self.model.gate_ns(pair, self.at) + self.at.durations.pulse_ns)
        for other in self.region.neighbours[qubit]:
            if other not in pair.names:
                found = {link_of(qubit, other): cycle}
                yield found | (
                    {} if swaps(self.region.gates[pair]) else {("stray", pair, qubit, other): 1}
                )

    def _result(self) -> PhaseModelFit:
        terms, cycles, contexts = dict[Term, Measured](), {}, {}

        def show(term: Term, found: Posterior) -> None:
            if (own := found.without(term, self._bare_prior(term))).std < WIDTHS[term[0]]:
                terms[term] = own

        for qubit, equations in self.equations.items():
            found = Posterior(equations, self.prior)
            for kind in ("detuning", "tail", "pulse"):
                show((kind, qubit), found)
            shift, std = found.of({("decay", qubit): 1})
            terms["decay", qubit] = Measured(self.at["decay", qubit] + shift, std)
            for pair in self.region.felt_by[qubit]:
                if qubit not in pair.names:
                    show(near := ("near", pair, qubit), found)
                    if near in terms and (moved := ("moved", pair, qubit)) in found.places:
                        terms[near] = terms[near]._replace(
                            value=terms[near].value + found.of({moved: 1}).value
                        )
        for link in self.region.couplers:
            found = Posterior([*self.equations[link.a], *self.equations[link.b]], self.prior)
            show(link_of(*link.names), found)
            for term in found.places:
                if term[0] == "stray" and {*term[2:]} == {*link.names}:
                    show(term, found)
            if link in self.region.gates:
                contexts[link] = self._context(link, found)
                if not swaps(self.region.gates[link]):
                    cycles[link] = self._cycle(link, found)
        for qubit in self.region.wanted:
            zz = [terms.get(link_of(qubit, r)) for r in self.region.neighbours[qubit]]
            if (mean := terms.get(("detuning", qubit))) and all(zz):
                halves = {link_of(qubit, r): -0.5 for r in self.region.neighbours[qubit]}
                parts = (
                    e
                    for q in (qubit, *self.region.neighbours[qubit])
                    for e in [self.equations[q][0]]
                )
                terms["bare", qubit] = (
                    Posterior(parts, self.prior).of(halves | {("detuning", qubit): 1})
                    if zz
                    else mean
                )
        gates_ns = {pair: self.model.gate_ns(pair, self.at) for pair in self.region.gates}
        unsound = [qubit for qubit, own in self.regressions.items() if not own.is_sound]
        return PhaseModelFit(terms, cycles, contexts, gates_ns, self.at.durations.pulse_ns, unsound)

    def _cycle(self, pair: Pair, found: Posterior) -> Cycle:
        a, b, phi = ("own", pair, pair.a), ("own", pair, pair.b), ("phi", pair)
        sums: Sequence[dict[Term, float]] = (
            {a: 0.5, b: -0.5},
            {a: -0.5, b: -0.5, phi: -0.5},
            {phi: 1.0},
            {a: -0.5, b: -0.5},
        )
        # If the gate changed while it was measured, the error covers both.
        zeta, gamma, excess, common = (
            Measured(value, hypot(std, self.conflicts[pair] / 3))
            for value, std in map(found.of, sums)
        )
        nominal = nominal_angles(self.region.gates[pair]).phi
        return Cycle(zeta, gamma, excess._replace(value=nominal + excess.value), common)

    def _context(self, pair: Pair, found: Posterior) -> Context:
        phases, in_gate, detunings, reach = [], [], [], 0.0
        cycle = TURN * (self.model.gate_ns(pair, self.at) + self.at.durations.pulse_ns)
        for qubit in pair.names:
            columns = self._in_own_trains(qubit, pair)
            others = {t: x for t, x in columns.items() if t[0] in ("near", "stray", "zz")}
            share = TURN * self.model.gate_ns(pair, self.at) / cycle
            phases.append(found.of(others))
            in_gate.append(
                found.of({t: x * share if t[0] == "zz" else x for t, x in others.items()})
            )
            zz = {link_of(qubit, r) for r in self.region.neighbours[qubit] if r not in pair.names}
            detunings.append(found.of({t: 0.5 - columns.get(t, 0.0) / cycle for t in zz}))
            near = (
                {("near", p, qubit): 1.0}
                for p in self.region.felt_by[qubit]
                if qubit not in p.names
            )
            sizes = [found.of(each).value for each in (*near, *self._conditional(qubit, pair))]
            reach += hypot(*sizes, 0)
        return Context(
            tuple(phases), tuple(in_gate), tuple(detunings), reach, self._variance(pair, found)
        )

    def _variance(self, pair: Pair, found: Posterior) -> float:
        beside, total = self.observed[pair].beside if pair in self.observed else {}, 0.0
        for qubit in pair.names:
            others = [r for r in self.region.neighbours[qubit] if r not in pair.names]
            for other, terms in zip(others, self._conditional(qubit, pair), strict=True):
                share = sum(x for gate, x in beside.items() if other in gate.names)
                total += share * (found.of(terms).value / 2) ** 2
        return total


@cache
def _usual_pull(amplitude: float, depth: float) -> float:
    """Its RMS over all steps, on a whole train."""
    return float(pull(amplitude, STEPS, int(depth)).std())
