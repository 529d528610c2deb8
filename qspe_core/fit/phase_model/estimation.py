"""The phase model of a region: one regression for each qubit, joined where two share a term."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from math import hypot, inf, sqrt
from typing import NamedTuple

import numpy as np

from qspe_core.circuits import Durations
from qspe_core.fit.phase_model.own_trains import Context, OwnTrains, excess_error_of_zeta
from qspe_core.fit.phase_model.pulls import (
    ANY_LEAKAGE,
    Imperfections,
    likely_leakages,
    pulls_on,
)
from qspe_core.fit.phase_model.regression import Equations, Posterior, Regression
from qspe_core.fit.phase_model.terms import (
    SPARSE,
    WIDTHS,
    Estimates,
    Model,
    Observed,
    Term,
    link_of,
)
from qspe_core.fit.phase_model.twins import Twins
from qspe_core.fit.threads import one_blas_thread
from qspe_core.gates import Array, Measured, nominal_angles, swaps
from qspe_core.pairs import Pair

_PASSES = 4
#: A term this far from the others of its kind has a size of its own.
_ODD_STDS = 4
#: A gate's own trains are left out if they miss the model by so many standard errors.
_CONFLICT_STDS = 4.5
#: Twice the log of the odds that a jump must have, and the fewest twins after it: one or two that
#: are off are outliers.
_JUMP_EVIDENCE, _AFTER_A_JUMP = 24, 3
#: An earlier term is dropped if it is so far off. Otherwise its variance grows by this factor, so
#: that old nights fade.
_CHANGED_STDS, _AGEING = 3, 1.2
#: What stands in for a detuning until it is measured.
_USUAL_DETUNING_HZ = 200e3


class Cycle(NamedTuple):
    """With no other gate, and averaged over the neighbours' states. `common` is γ + δφ/2."""

    zeta: Measured
    gamma: Measured
    phi: Measured
    common: Measured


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
        self.leakages = {pair: own.leakage or 0.0 for pair, own in imperfections.items()}
        #: A refresh has no gaps, which would show them.
        self.unknown_leaks = [
            pair
            for pair, own in imperfections.items()
            if own.leakage is None and not (model.is_refresh or swaps(self.region.gates[pair]))
        ]
        self.leakages |= dict.fromkeys(self.unknown_leaks, ANY_LEAKAGE)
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
            if number and self.unknown_leaks:
                self.leakages |= likely_leakages({p: self._of_both(p) for p in self.unknown_leaks})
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
            for place in np.flatnonzero(runs)[1 : 1 - _AFTER_A_JUMP]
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
            self.columns[qubit], noise = (
                self.model.columns(qubit, seen, self.at),
                0 * fringes.phases,
            )
            for pair in (p for p in seen.on if qubit in p.names and p in self.imperfections):
                gate, flipped = self.imperfections[pair], self.twins.flipped[pair][fringes.twins]
                pulls = pulls_on(qubit, pair, seen, flipped, gate, self.leakages[pair])
                self.columns[qubit] |= pulls.columns
                self.widths |= pulls.widths
                noise += pulls.noise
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
        found = Posterior([self.circuits[q] for q in pair.names], self.prior)
        self.widths["zeta_error", pair] = excess_error_of_zeta(seen)
        for qubit, columns, value, variance in self._own_trains(pair, found).equations(seen):
            expected, doubt = found.of(columns)
            if abs(value - expected) > _CONFLICT_STDS * sqrt(variance + doubt**2):
                self.conflicts[pair] = max(self.conflicts[pair], abs(value - expected))
            elif np.isfinite(variance):
                arrays = {term: np.array([x]) for term, x in columns.items()}
                self.equations[qubit].append(
                    Equations.of(arrays, np.array([value]), np.array([variance]))
                )

    def _own_trains(self, pair: Pair, found: Posterior) -> OwnTrains:
        beside = self.observed[pair].beside if pair in self.observed else {}
        return OwnTrains(pair, beside, self.model, self.at, found)

    def _of_both(self, pair: Pair) -> Posterior:
        parts = (self.regressions[q].equations(self.columns[q]) for q in pair.names)
        return Posterior(parts, self.prior)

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
                contexts[link] = self._own_trains(link, found).context()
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
