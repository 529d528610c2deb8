"""What a run's results must satisfy, as Great Expectations, and what follows if they do not."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import pi
from sys import float_info
from typing import Any, Literal

import great_expectations.expectations as gxe
from great_expectations.expectations.row_conditions import Column

from qspe.schemas.config import Limits
from qspe.schemas.tables import ANGLES
from qspe_core.fit.limits import LEAST_CONTRAST, MOST_CIRCUIT_ERROR, MOST_DISAGREEMENT

#: The columns that say why a pair has no estimate, and their codes.
PROBLEMS = {"device_error": "device_error", "out_of_time": "out_of_time", "error": "no_estimate"}

_GATE_VALUES = tuple(f"{angle}{end}" for angle in ANGLES[:3] for end in ("", "_std"))
#: Counts from elsewhere may lack the circuits for these.
_OPTIONAL = ("gamma", "gamma_std", "phi", "phi_std", "depolarizing_rate", "incoherent_error")
_CROSSTALK_VALUES = ("theta", "theta_std", "coupling_hz", "coupling_hz_std", "detuning_hz")
_QUALITY = ("reduced_chi2", "readout_error_a", "readout_error_b")
_WHOLE_ROWS = Column("partial") == 0


@dataclass(frozen=True)
class Rule:
    """A broken rule rejects the run, distrusts the row or flags it.

    `reason` is filled in from the row, or for a run from the `observed` value.
    """

    code: str
    effect: Literal["reject", "distrust", "flag"]
    expectation: Any
    reason: str


def gate_rules(pairs: Sequence[str], limits: Limits) -> list[Rule]:
    """The suite for the gates' table, with the most telling reasons first."""
    return [
        *_table_rules(pairs, (*_GATE_VALUES, *_OPTIONAL, *_QUALITY)),
        *_quality_rules(_GATE_VALUES, limits),
        Rule(
            "precision",
            "distrust",
            _between("phi_std", 0, limits.max_phi_std),
            f"φ is known only to ±{{phi_std:.2g}}; the limit is {limits.max_phi_std:g}.",
        ),
        _in_range("theta", 0, pi / 2),
        _in_range("gamma", -pi / 2, pi / 2),
        *(_in_range(name, -pi, pi) for name in ("zeta", "chi")),
        _in_range("phi_error", 0, pi),
        *(_in_range(f"{angle}_std", float_info.min, pi) for angle in ANGLES),
        _in_range("depolarizing_rate", 0, 1),
        _limit("theta_error", "θ is {theta_error:.4f} from nominal"),
        _limit("phi_error", "φ is {phi_error:.4f} from nominal"),
        _limit("depolarizing_rate", "The depolarizing rate is {depolarizing_rate:.4f}"),
        _limit("incoherent_error", "Noise causes an error of {incoherent_error:.4f} a gate"),
        Rule("jump", "flag", _between("jump", 0, 1), "The gate has jumped: {jumped}."),
    ]


def crosstalk_rules(pairs: Sequence[str], limits: Limits, wait_ns: float) -> list[Rule]:
    """The suite for the crosstalk table."""
    # On resonance this is max_theta_std. Off it, the same θ tells less of the coupling.
    widest = limits.max_theta_std / (2 * pi * wait_ns * 1e-9)
    rules = [
        *_table_rules(pairs, (*_CROSSTALK_VALUES, *_QUALITY)),
        *_quality_rules(_CROSSTALK_VALUES, limits),
        _in_range("theta", 0, pi / 2),
        *(_in_range(name, 0, float_info.max) for name in ("coupling_hz", "coupling_hz_std")),
        _in_range("detuning_hz", -float_info.max, float_info.max),
        Rule(
            "precision",
            "distrust",
            _between("coupling_hz_std", 0, widest),
            f"The coupling is uncertain by {{coupling_hz_std:.0f}} Hz; the limit is {widest:.0f}.",
        ),
    ]
    if most := limits.max_coupling_hz:
        reason = f"The coupling is {{coupling_hz:.0f}} Hz; the limit is {most:.0f} Hz."
        rules.append(Rule("coupling", "flag", _between("coupling_hz", 0, most), reason))
    return rules


def run_rules(limits: Limits) -> list[Rule]:
    """The suite for a sweep's verdicts."""
    most = limits.max_failed_fraction
    return [
        Rule(
            "too_many_failures",
            "reject",
            gxe.ExpectColumnMeanToBeBetween(column="untrusted", max_value=most),
            f"{{observed:.0%}} of the pairs are not trusted; the limit is {most:.0%}.",
        )
    ]


def _table_rules(pairs: Sequence[str], reals: Sequence[str]) -> list[Rule]:
    typed = [gxe.ExpectColumnValuesToBeOfType(column=column, type_="float64") for column in reals]
    complete = [
        gxe.ExpectTableRowCountToEqual(value=len(pairs)),
        gxe.ExpectColumnDistinctValuesToEqualSet(column="pair", value_set=list(pairs)),
    ]
    return [
        *(Rule("schema", "reject", e, f"The results lack a real {e.column}.") for e in typed),
        *(Rule("completeness", "reject", e, "The results lack a row a pair.") for e in complete),
    ]


def _quality_rules(values: Sequence[str], limits: Limits) -> list[Rule]:
    readout, std = limits.max_readout_error, limits.max_theta_std
    return [
        *(
            Rule(
                "readout",
                "distrust",
                _between(f"readout_error_{side}", 0, readout),
                f"Qubit {{qubit_{side}}} is misread in {{readout_error_{side}:.1%}} of shots; "
                f"the limit is {readout:.0%}.",
            )
            for side in "ab"
        ),
        *(
            Rule(code, "distrust", gxe.ExpectColumnValuesToBeNull(column=column), f"{{{column}}}")
            for column, code in PROBLEMS.items()
        ),
        Rule(
            "no_signal",
            "distrust",
            _between("contrast", LEAST_CONTRAST, 1),
            "The counts hold no signal: they show {contrast:.0%} of a working pair's contrast.",
        ),
        replace(
            _limit("reduced_chi2", "The fit is poor: reduced χ² is {reduced_chi2:.3g}"),
            code="fit",
            effect="distrust",
        ),
        Rule(
            "fit",
            "distrust",
            _between("circuit_error", 0, MOST_CIRCUIT_ERROR),
            f"Circuits miss the model by {{circuit_error:.1%}}; "
            f"the limit is {MOST_CIRCUIT_ERROR:.0%}.",
        ),
        Rule(
            "disagreement",
            "distrust",
            _between("disagreement", 0, MOST_DISAGREEMENT),
            "Parts of the counts disagree about the angles, by {disagreement:.0f}σ.",
        ),
        Rule(
            "precision",
            "distrust",
            _between("theta_std", 0, std),
            f"θ is known only to ±{{theta_std:.2g}}; the limit is {std:g}.",
        ),
        # NaN passes every range.
        *(
            Rule(
                "no_estimate",
                "distrust",
                gxe.ExpectColumnValuesToNotBeNull(column=column, row_condition=_WHOLE_ROWS),
                f"The counts give no {column}.",
            )
            for column in (*values, "reduced_chi2")
        ),
    ]


def _between(column: str, low: float, high: float) -> Any:
    return gxe.ExpectColumnValuesToBeBetween(column=column, min_value=low, max_value=high)


def _in_range(column: str, low: float, high: float) -> Rule:
    reason = f"{column} = {{{column}:.4g}} is impossible."
    return Rule("range", "distrust", _between(column, low, high), reason)


def _limit(column: str, finding: str) -> Rule:
    """A limit that is a column of its own, because it can differ from pair to pair."""
    expectation = gxe.ExpectColumnPairValuesAToBeGreaterThanB(
        column_A=f"max_{column}",
        column_B=column,
        or_equal=True,
        ignore_row_if="either_value_is_missing",
    )
    return Rule(column, "flag", expectation, f"{finding}; the limit is {{max_{column}:.3g}}.")
