"""From a fit of the phase model to the figures that are stored, and back."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from math import exp, inf, log, pi, sqrt
from typing import TYPE_CHECKING

from qspe.schemas.qubits import NeighbourFigures, QubitFigures
from qspe.schemas.records import Row, with_stds
from qspe_core.fit.phase_model.estimation import PhaseModelFit
from qspe_core.fit.phase_model.qubits import UNKNOWN, PulseFit
from qspe_core.fit.phase_model.terms import TURN, USUAL_DECAY_NS, Term, link_of
from qspe_core.fit.trust import CLEAR_STDS
from qspe_core.gates import Measured
from qspe_core.pairs import Pair
from qspe_core.region import Region

if TYPE_CHECKING:
    from qspe.schemas.config import Limits

_OF_A_QUBIT = {"bare": "detuning_hz", "detuning": "mean_detuning_hz"}
_STEADY = {"tail": "tail", "pulse": "pulse_phase"}


def model_figures(qubit: str, fit: PhaseModelFit, region: Region) -> Row:
    terms = fit.terms
    if ("detuning", qubit) not in terms:
        return {}
    found = {
        name: terms.get((kind, qubit), UNKNOWN) for kind, name in (_OF_A_QUBIT | _STEADY).items()
    }
    decay_ns = USUAL_DECAY_NS * exp((decay := terms["decay", qubit]).value)
    found |= (
        {"tail_ns": Measured(decay_ns, decay_ns * decay.std)} if ("tail", qubit) in terms else {}
    )
    zz = {
        r: terms[link_of(qubit, r)] for r in region.neighbours[qubit] if link_of(qubit, r) in terms
    }
    lists = {"zz_hz": [x.value for x in zz.values()], "zz_hz_std": [x.std for x in zz.values()]}
    return with_stds(found) | lists | {"neighbours": list(zz), "pulse_ns": fit.pulse_ns}


def qubit_figures(qubit: str, row: Row, pulses: PulseFit | None, limits: Limits) -> QubitFigures:
    """`row` has what the phase model shows of it."""
    row = QubitFigures.blank() | row | (with_stds(pulses._asdict()) if pulses else {})
    # Off resonance, a pulse turns about a longer, tilted axis.
    tilt = TURN * row["detuning_hz"] * row["pulse_ns"] / (pi / 2)
    if abs(tilt) < 0.5:
        row["over_rotation"] = sqrt(max((1 + row["over_rotation"]) ** 2 - tilt**2, 0)) - 1
    flags = dict(_flags(qubit, row, limits))
    row |= {"qubit": qubit, "reasons": [*flags.values()], "reason_codes": [*flags]}
    return QubitFigures(**row)


def _flags(qubit: str, row: Row, limits: Limits) -> Iterator[tuple[str, str]]:
    def most(name: str) -> float:
        own = (limits.of(p)[name] for p in limits.pairs if qubit in Pair.settled(p).names)
        return max(own, default=getattr(limits, name))

    def is_over(name: str, limit: float) -> bool:
        return abs(row[name]) - CLEAR_STDS * row[f"{name}_std"] > limit

    if (misread := max(row["readout_error_0"], row["readout_error_1"])) > limits.max_readout_error:
        yield (
            "readout",
            f"{qubit} is misread in {misread:.1%} of shots; "
            f"the limit is {limits.max_readout_error:.0%}.",
        )
    if is_over("over_rotation", limit := limits.max_over_rotation):
        excess = row["over_rotation"]
        way = "too far" if excess > 0 else "too little"
        yield (
            "over_rotation",
            f"{qubit}'s pulses turn {abs(excess):.1%} {way}; the limit is {100 * limit:g}%.",
        )
    if is_over("detuning_hz", limit := most("max_detuning_hz")):
        yield (
            "detuning",
            f"{qubit} is {row['detuning_hz']:+.0f} Hz off its drive; the limit is {limit:.0f} Hz.",
        )
    couplings = zip(
        *(row[name] or () for name in ("zz_hz", "zz_hz_std", "neighbours")), strict=True
    )
    zz, std, other = max(couplings, key=lambda each: abs(each[0]), default=(0, inf, ""))
    if abs(zz) - CLEAR_STDS * std > (limit := most("max_zz_hz")):
        yield "zz", f"{qubit}'s ZZ with {other} is {zz:+.0f} Hz; the limit is {limit:.0f} Hz."
    if is_over("tail", limit := most("max_tail")):
        yield (
            "tail",
            f"Earlier gates add {row['tail']:+.3f} rad to {qubit}'s phase; "
            f"the limit is {limit:g} rad.",
        )


def neighbour_figures(pair: Pair, fit: PhaseModelFit, region: Region) -> list[NeighbourFigures]:
    return [
        NeighbourFigures(
            qubit=qubit,
            **with_stds(
                {name: fit.terms.get(term, UNKNOWN) for name, term in _terms(pair, qubit).items()}
            ),
        )
        for qubit in region.beside(pair)
        if ("near", pair, qubit) in fit.terms
    ]


def _terms(pair: Pair, qubit: str) -> dict[str, Term]:
    strays = {
        f"conditional_phase_{x}": ("stray", pair, own, qubit)
        for x, own in zip("ab", pair.names, strict=True)
    }
    return {"phase": ("near", pair, qubit), **strays}


def steady_terms(measurements: Iterable[Row]) -> dict[Term, Measured]:
    """Those that hold from one sweep to the next. Of two measurements, the later counts."""
    found: dict[Term, Measured] = {}
    for measurement in sorted(measurements, key=lambda each: each["attempted_at"]):
        pair = Pair.settled(measurement["pair"])
        for row in measurement["neighbours"] or ():
            found |= _stored(row, _terms(pair, row["qubit"]))
        for row in measurement["qubits"] or ():
            qubit, couplings = (
                row["qubit"],
                (row[k] or () for k in ("neighbours", "zz_hz", "zz_hz_std")),
            )
            found |= _stored(row, {name: (kind, qubit) for kind, name in _STEADY.items()})
            found |= {link_of(qubit, r): Measured(*x) for r, *x in zip(*couplings, strict=True)}
            if decay_ns := row["tail_ns"]:
                found["decay", qubit] = Measured(
                    log(decay_ns / USUAL_DECAY_NS), row["tail_ns_std"] / decay_ns
                )
    return found


def _stored(row: Row, terms: Mapping[str, Term]) -> dict[Term, Measured]:
    return {t: Measured(row[k], row[f"{k}_std"]) for k, t in terms.items() if row[k] is not None}
