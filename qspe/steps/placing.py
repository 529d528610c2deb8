"""Fitting a region's phase model, and giving each pair its part of that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import isfinite, nan

from qspe.experiments import GATES
from qspe.experiments.base import Evidence, Placing
from qspe.experiments.gates.result import angles_of
from qspe.experiments.phase_model.figures import model_figures, neighbour_figures, qubit_figures
from qspe.schemas.config import Config
from qspe.schemas.records import Row, with_stds
from qspe.schemas.results import Attempt, Attempts, Modelled, no_estimate
from qspe.steps.examine import evidence_of
from qspe.steps.job import Tasks
from qspe_core.counts import Count, Counts, total_shots
from qspe_core.fit.phase_model.estimation import estimate_phase_model
from qspe_core.fit.phase_model.pulls import Imperfections
from qspe_core.fit.phase_model.qubits import decay_rates, estimate_pulses
from qspe_core.fit.phase_model.terms import Lengths, Model, Observed, Term
from qspe_core.fit.phase_model.twins import Twins
from qspe_core.gates import Measured
from qspe_core.pairs import Pair
from qspe_core.region import Region


@dataclass(frozen=True)
class Survey:
    """A region's counts. `known` terms are from the last sweep."""

    region: Region
    counts: Counts
    lengths: Lengths
    known: Mapping[Term, Measured] = field(default_factory=dict)
    is_refresh: bool = False

    def record(self) -> Row:
        """What a refit needs beside the counts."""
        region, lengths = self.region, self.lengths
        return {
            "gates": {str(pair): gate for pair, gate in region.gates.items()},
            "qubits": region.wanted,
            "couplers": list(map(str, region.couplers)),
            "parked": [[str(pair), qubit] for pair, qubit in region.parked],
            "gates_ns": {str(pair): nanos for pair, nanos in lengths.gates_ns.items()},
            "pulse_ns": lengths.pulse_ns,
            "known": [[*x, *map(str, term)] for term, x in self.known.items()],
        }

    @classmethod
    def of(cls, record: Row, counts: Counts) -> "Survey":
        gates, gates_ns = (
            {Pair.settled(k): x for k, x in record[key].items()} for key in ("gates", "gates_ns")
        )
        region = Region(
            gates,
            tuple(record["qubits"]),
            tuple(map(Pair.settled, record["couplers"])),
            [(Pair.settled(pair), qubit) for pair, qubit in record.get("parked", ())],
        )
        own = {unit: x for unit, x in counts.items() if region.neighbours.keys() >= {*unit.names}}
        pairs = {str(pair): pair for pair in gates}
        known = {
            tuple(pairs.get(word, word) for word in term): Measured(value, std)
            for value, std, *term in record.get("known", ())
        }
        return cls(region, own, Lengths(gates_ns, record["pulse_ns"]), known)


def placed(
    tasks: Tasks,
    config: Config,
    surveys: Sequence[Survey],
    attempts: Sequence[Attempts],
    past: Mapping[str, Sequence[Row]],
) -> list[Attempts]:
    """With results that no longer depend on what ran beside them, and with the qubits' figures."""
    firsts = {first.pair: first for own in attempts for first in [next(iter(own.values()))]}
    placings, modelled = tasks.run(
        "examine", "phase model", partial(_fitted, surveys, firsts, past, config)
    )
    found = []
    for pair, own in zip(firsts, attempts, strict=True):
        evidence = evidence_of(config, GATES, pair, own, past)
        new = {
            name: _placed(name, attempt, placings.get(pair), evidence)
            for name, attempt in own.items()
        }
        name = next(iter(own))
        found.append(new | {name: replace(new[name], modelled=modelled[pair])})
    return found


def _placed(name: str, attempt: Attempt, placing: Placing | None, evidence: Evidence) -> Attempt:
    if attempt.result is None or placing is None:
        return attempt
    try:
        evidence.results[name] = GATES.experiments[name].placed(attempt.result, placing, evidence)
    except ValueError as error:
        return replace(attempt, result=None, problem=no_estimate(error))
    return replace(attempt, result=evidence.results[name])


def _fitted(
    surveys: Sequence[Survey],
    firsts: Mapping[Pair, Attempt],
    past: Mapping[str, Sequence[Row]],
    config: Config,
) -> tuple[dict[Pair, Placing], dict[Pair, Modelled]]:
    placings, shots, figures = {}, {}, dict[str, Row]()
    for each in surveys:
        region, twins = each.region, Twins(each.counts, each.region)
        rows = {
            p: own.result.row() for p, own in firsts.items() if own.result and p in region.gates
        }
        fit = estimate_phase_model(
            twins,
            Model(region, each.lengths, each.is_refresh),
            {pair: _imperfections(row, past.get(str(pair), ())) for pair, row in rows.items()},
            {
                p: _observed(row, firsts[p].counts)
                for p, row in rows.items()
                if isfinite(row["gamma"])
            },
            each.known,
        )
        for pair in region.gates:
            unsound = [name for name in pair.names if name in fit.unsound]
            near = neighbour_figures(pair, fit, region)
            length = fit.gates_ns[pair] if region.wanted else nan  # Or it is no phase model.
            placings[pair] = Placing(
                fit.cycles.get(pair), fit.contexts[pair], length, near, unsound
            )
            if pair in firsts and firsts[pair].counts is not each.counts[pair]:
                shots[pair] = total_shots(each.counts[pair])
        for qubit in region.wanted:
            rates = zip(
                ("relaxation_per_us", "dephasing_per_us"), decay_rates(twins, qubit), strict=True
            )
            figures[qubit] = model_figures(qubit, fit, region) | with_stds(dict(rates))
    pulses = estimate_pulses(
        [
            {p: a.counts for p, a in firsts.items() if p not in placings or p in shots},
            *(s.counts for s in surveys),
        ]
    )
    # A qubit that only idles in the user's circuit has no pair of its own to carry its figures.
    carried = {pair: list(pair.names) for pair in firsts}
    idle = figures.keys() - {name for pair in firsts for name in pair.names}
    for pair in sorted(placings.keys() & firsts.keys())[:1]:
        carried[pair] += sorted(idle)
    return placings, {
        pair: Modelled(
            qubits=[
                qubit_figures(q, figures.get(q, {}), pulses.get(q), config.limits)
                for q in names
                if figures.get(q) or q in pulses
            ],
            neighbours=placings[pair].neighbours if pair in placings else [],
            shots=shots.get(pair, 0),
        )
        for pair, names in carried.items()
    }


def _imperfections(row: Row, past: Sequence[Row]) -> Imperfections:
    leakages = row.get("blurring_leakage", nan), *(old.get("leakage") for old in past[-1:])
    return Imperfections(
        row["theta"] if isfinite(row["theta"]) else 0.0,
        next((x for x in leakages if x and isfinite(x)), None),
    )


def _observed(row: Row, counts: Sequence[Count]) -> Observed:
    """Its phases come from its deepest Ramsey circuits, so those say which gates ran beside it."""
    weights: dict[str, float] = {}
    for count in (c for c in counts if c.setting.kind == "ramsey"):
        weights[count.layer or ""] = (
            weights.get(count.layer or "", 0) + count.shots * count.setting.depth**2
        )
    beside: dict[Pair, float] = {}
    for layer, weight in weights.items():
        for pair in map(Pair.settled, filter(None, layer.split(","))):
            beside[pair] = beside.get(pair, 0) + weight / sum(weights.values())
    depth = max(count.setting.depth for count in counts)
    return Observed(*angles_of(row), beside, depth, not isfinite(row.get("blurring_leakage", nan)))
