"""Judging an experiment's rows with Great Expectations."""

import logging
import threading
import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import nan
from typing import Any, NamedTuple

import pandas as pd

import qspe.runtime  # noqa: F401  (it switches off telemetry)
from qspe.experiments.base import Experiment
from qspe.schemas import expectations
from qspe.schemas.config import Config
from qspe.schemas.expectations import Rule
from qspe.schemas.records import Column, Row, columns
from qspe.schemas.results import Attempt, Check, Coverage, Name, Problem, Readout, Verdict
from qspe_core.counts import first_time

_showwarning = warnings.showwarning
import great_expectations as gx  # noqa: E402
from great_expectations.data_context.types.base import ProgressBarsConfig  # noqa: E402
from great_expectations.expectations import row_conditions  # noqa: E402

if warnings.showwarning is not _showwarning:  # Its import sends warnings to a log that nobody sees.
    logging.captureWarnings(False)
logging.getLogger(ProgressBarsConfig.__module__).setLevel(logging.WARNING)  # It chatters.

_MALFORMED = Rule("schema", "distrust", "The results are malformed.", "", {})
_PROBLEMS = [each.name for each in columns(Problem)]
#: The library keeps its current context in a global.
_one_at_a_time = threading.Lock()


class Judgement(NamedTuple):
    """Each row's verdict, the outcome of every check, and why the run is rejected."""

    verdicts: list[Verdict]
    checks: list[Check]
    rejections: list[str]


@dataclass(frozen=True)
class _Finding:
    """`failing` holds the rows of the judged table that break the rule."""

    rule: Rule
    success: bool
    failing: list[Row]
    details: dict[str, Any]


def to_row(experiment: Experiment, attempt: Attempt, name: Name) -> Row:
    """What the rules read. Only a record that the attempt lacks as a whole is filled in."""
    coverage = Coverage.of(attempt.counts, attempt.problem, name.gate)
    row = name.row() | attempt.problem.row() | coverage.row()
    row |= attempt.readout.row() if attempt.readout else Readout.blank()
    row |= attempt.result.row() if attempt.result else experiment.result.blank()
    return row | {"attempted_at": first_time(attempt.counts)}


def judge(
    experiment: Experiment,
    rows: Sequence[Row],
    pairs: Sequence[str],
    config: Config,
    others: int | None = None,
) -> Judgement:
    """The rows must be those of `pairs`.

    The share of failures is of the whole chip, with the `others` pairs that were not measured.
    Without `others`, no share rejects the run.
    """
    declared = [
        *columns(Name, Problem, Coverage, Readout, experiment.result),
        *(each for each in columns(Verdict) if each.name == "attempted_at"),
    ]
    table = pd.DataFrame(rows)
    with _one_at_a_time:
        check = _Checker()
        findings = check(table, expectations.shape_rules(declared, pairs))
        if all(finding.success for finding in findings):
            values = _values(table, declared)
            findings += check(values, [expectations.IS_A_NUMBER])
        if all(finding.success for finding in findings):
            figures = [experiment.figures(row, config) for row in table.to_dict("records")]
            rules = expectations.attempt_rules(config.limits.max_readout_error)
            findings += check(table.join(pd.DataFrame(figures)), rules + experiment.rules(config))
            findings += check(values.astype({"value": float}), expectations.VALUE_RULES)
            verdicts = _verdicts(rows, findings)
            if others is not None:
                limit = expectations.failures_rule(config.limits.max_failed_fraction)
                findings += check(
                    pd.DataFrame({"untrusted": _untrusted(rows, verdicts, others)}), [limit]
                )
        else:
            verdicts = [_verdict(row, [(_MALFORMED, _MALFORMED.reason)]) for row in rows]
    rejections = [
        _reason(finding) + _commonest_cause(verdicts) * (finding.rule.code == "too_many_failures")
        for finding in findings
        if finding.rule.effect == "reject" and not finding.success
    ]
    return Judgement(verdicts, [_record(experiment, finding) for finding in findings], rejections)


def _values(table: pd.DataFrame, declared: Sequence[Column]) -> pd.DataFrame:
    """One long table of every number, beside what its column asks of it."""
    return pd.concat(
        pd.DataFrame(
            {
                "pair": table["pair"],
                "name": each.name,
                "value": table[each.name].astype(object),
                "low": float(each.within[0]) if each.within else nan,
                "high": float(each.within[1]) if each.within else nan,
                "required": table[each.required_if] if each.required_if else False,
            }
        )
        for each in declared
        if each.kind is float or each.required_if or each.within
    ).reset_index(drop=True)


class _Checker:
    def __init__(self) -> None:
        context = gx.get_context(mode="ephemeral")
        context.variables.progress_bars = ProgressBarsConfig(globally=False)
        source = context.data_sources.add_pandas("run").add_dataframe_asset("rows")
        self._batches = source.add_batch_definition_whole_dataframe("all")

    def __call__(self, table: pd.DataFrame, rules: Sequence[Rule]) -> list[_Finding]:
        batch = self._batches.get_batch({"dataframe": table})
        suite = gx.ExpectationSuite("qspe", [_expectation(*each) for each in enumerate(rules)])
        # Results come back grouped by column, so each carries its rule's place.
        results = {
            result.expectation_config.meta["rule"]: result
            for result in batch.validate(suite, result_format="COMPLETE").results
            if result.expectation_config
        }
        findings = []
        for index, rule in enumerate(rules):
            success, details = bool(results[index].success), results[index].result
            places = details.get("unexpected_index_list")
            failing = table.loc[places].to_dict("records") if places else []
            if not success and not failing and rule.effect != "reject":
                # A check that could not run must not pass for one that no row failed.
                reason = f"The check of {rule.code} could not run."
                rule = replace(rule, code="schema", effect="reject", reason=reason)
            findings.append(_Finding(rule, success, failing, details))
        return findings


def _expectation(place: int, rule: Rule) -> Any:
    condition = {"row_condition": row_conditions.Column(rule.only_if) == 1} if rule.only_if else {}
    kind = getattr(gx.expectations, rule.expectation)
    return kind(**rule.arguments, **condition, meta={"rule": place})


def _untrusted(rows: Sequence[Row], verdicts: Sequence[Verdict], others: int) -> list[float]:
    """A pair that the clock or a hang left out is no failure, unless that left nothing at all."""
    late = [bool(row["out_of_time"]) for row in rows]
    failed = [
        v.status == "failed" and (all(late) or not x) for v, x in zip(verdicts, late, strict=True)
    ]
    return [*map(float, failed), *[0.0] * others]


def _commonest_cause(verdicts: Sequence[Verdict]) -> str:
    failed = [verdict for verdict in verdicts if verdict.status == "failed"]
    for code, count in Counter(verdict.reason_codes[0] for verdict in failed).most_common(1):
        reason = next(verdict.reasons[0] for verdict in failed if verdict.reason_codes[0] == code)
        return f" The commonest cause is {code}, in {count} of them. {reason}"
    return ""


def _verdicts(rows: Sequence[Row], findings: Sequence[_Finding]) -> list[Verdict]:
    broken = defaultdict(list)
    for finding in findings:
        for row in finding.failing:
            broken[row["pair"]].append((finding.rule, finding.rule.reason.format_map(row)))
    return [_verdict(row, broken[row["pair"]]) for row in rows]


def _verdict(row: Row, broken: Sequence[tuple[Rule, str]]) -> Verdict:
    """Limits mean nothing on values that are not trusted, and one missing value tells of all."""
    distrust = [(rule, reason) for rule, reason in broken if rule.effect == "distrust"]
    missing = [each for each in distrust if each[0].code in _PROBLEMS]
    distrust = [each for each in distrust if each not in missing or each == missing[0]]
    told = {reason: rule.code for rule, reason in distrust or broken}
    return Verdict(
        status="failed" if distrust else "flagged" if broken else "ok",
        reasons=list(told),
        reason_codes=list(dict.fromkeys(told.values())),
        attempted_at=row["attempted_at"],
    )


def _reason(finding: _Finding) -> str:
    """Of a rule about the whole table."""
    odd = finding.details.get("details", {}).get("mismatched", {})
    words = {"unexpected": "an unknown column", "missing": "no column"}
    mismatched = " and ".join(f"{words[kind]} {names[0]}" for kind, names in odd.items())
    facts = {"observed": finding.details.get("observed_value"), "mismatched": mismatched}
    return finding.rule.reason.format_map(
        {"name": "value"} | next(iter(finding.failing), {}) | facts
    )


def _record(experiment: Experiment, finding: _Finding) -> Check:
    rule = finding.rule
    return Check(
        table=experiment.name,
        code=rule.code,
        effect=rule.effect,
        expectation=getattr(gx.expectations, rule.expectation).expectation_type,
        column=rule.arguments.get("column", rule.arguments.get("column_B")),
        success=finding.success,
        failing_pairs=list(dict.fromkeys(row["pair"] for row in finding.failing)),
    )
