"""What a run's results must satisfy, as Great Expectations, and what follows if they do not.

They are named here and made in `qspe.steps.validation`, since that library takes seconds to import.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from qspe.schemas.records import Column, columns
from qspe.schemas.results import Problem

Effect = Literal["reject", "distrust", "flag"]
_A_OVER_B = "ExpectColumnPairValuesAToBeGreaterThanB"


@dataclass(frozen=True)
class Rule:
    """A broken rule rejects the run, distrusts the row or flags it.

    `reason` is filled in from the row, or for a run from the `observed` value. With `only_if`,
    the rule holds for the rows in which that column is true.
    """

    code: str
    effect: Effect
    reason: str
    expectation: str
    arguments: dict[str, Any]
    only_if: str | None = None


def between(code: str, effect: Effect, column: str, low: float, high: float, reason: str) -> Rule:
    """NaN passes. A column that must have a value says so itself."""
    arguments = {"column": column, "min_value": low, "max_value": high}
    return Rule(code, effect, reason, "ExpectColumnValuesToBeBetween", arguments)


def must_be_null(code: str, effect: Effect, column: str) -> Rule:
    """The column holds the reason, if there is one."""
    return Rule(code, effect, f"{{{column}}}", "ExpectColumnValuesToBeNull", {"column": column})


def under_limit(
    code: str, effect: Effect, column: str, finding: str, advice: str = "", limit: str = ""
) -> Rule:
    """The `limit` is a column, since it can differ from pair to pair: by default `max_` + name."""
    limit = limit or f"max_{column}"
    digits = ".0f" if limit.endswith("_hz") else ".3g"
    unit = next((word for word in (" Hz", " rad") if word in finding), "")
    reason = f"{finding}; the limit is {{{limit}:{digits}}}{unit}.{advice}"
    return Rule(code, effect, reason, _A_OVER_B, _at_least(limit, column))


def shape_rules(table: Sequence[Column], pairs: Sequence[str]) -> list[Rule]:
    """The table has the records' columns and no others, and a row for each pair."""
    names, lacking = [each.name for each in table], "The results lack a row a pair."
    return [
        _rejecting(
            "schema",
            "The results have {mismatched}.",
            "ExpectTableColumnsToMatchSet",
            column_set=names,
        ),
        _rejecting("completeness", lacking, "ExpectTableRowCountToEqual", value=len(pairs)),
        _rejecting(
            "completeness",
            lacking,
            "ExpectColumnDistinctValuesToEqualSet",
            column="pair",
            value_set=list(pairs),
        ),
    ]


def attempt_rules(max_readout_error: float) -> list[Rule]:
    """The pair can be read, and nothing kept it from a result."""
    most = f"the limit is {max_readout_error:.0%}."
    misread = "Qubit {{qubit_{0}}} is misread in {{readout_error_{0}:.1%}} of shots; {1}"
    return [
        must_be_null("readout", "distrust", "mix_up"),
        *(
            between(
                "readout",
                "distrust",
                f"readout_error_{side}",
                0,
                max_readout_error,
                misread.format(side, most),
            )
            for side in "ab"
        ),
        *(must_be_null(each.name, "distrust", each.name) for each in columns(Problem)),
    ]


def failures_rule(most: float) -> Rule:
    """On a column `untrusted`, which is 1 or 0 for each pair of the chip."""
    reason = f"{{observed:.0%}} of the pairs are not trusted; the limit is {most:.0%}."
    return _rejecting(
        "too_many_failures",
        reason,
        "ExpectColumnMeanToBeBetween",
        column="untrusted",
        max_value=most,
    )


def _rejecting(code: str, reason: str, expectation: str, **arguments: Any) -> Rule:
    return Rule(code, "reject", reason, expectation, arguments)


def _at_least(larger: str, smaller: str) -> dict[str, Any]:
    return {
        "column_A": larger,
        "column_B": smaller,
        "or_equal": True,
        "ignore_row_if": "either_value_is_missing",
    }


# An expectation takes 25 ms however many rows it has. So the columns' own rules judge one long
# table, with a row for each value: its column's `name`, `low` and `high`, and if it is `required`.
IS_A_NUMBER = _rejecting(
    "schema",
    "The results lack a real {name}.",
    "ExpectColumnValuesToBeInTypeList",
    column="value",
    type_list=["float", "int", "bool"],
)
_IMPOSSIBLE = "{name} = {value:.4g} is impossible."
VALUE_RULES = [
    Rule(
        "no_estimate",
        "distrust",
        "The counts give no {name}.",
        "ExpectColumnValuesToNotBeNull",
        {"column": "value"},
        only_if="required",
    ),
    Rule("range", "distrust", _IMPOSSIBLE, _A_OVER_B, _at_least("value", "low")),
    Rule("range", "distrust", _IMPOSSIBLE, _A_OVER_B, _at_least("high", "value")),
]
