"""Judging an experiment's rows with Great Expectations."""

import logging
import threading
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

import qspe.runtime  # noqa: F401  (it switches off telemetry)
from qspe.experiments import Experiment
from qspe.schemas import expectations
from qspe.schemas.config import Config
from qspe.schemas.expectations import Rule
from qspe.schemas.records import Row, columns
from qspe.schemas.results import Attempt, Check, Coverage, Name, Problem, Readout, Verdict
from qspe.store.runs import first_time

_showwarning = warnings.showwarning
import great_expectations as gx  # noqa: E402
from great_expectations.data_context.types.base import ProgressBarsConfig  # noqa: E402
from great_expectations.expectations.row_conditions import Column  # noqa: E402

if warnings.showwarning is not _showwarning:  # Its import sends warnings to a log that nobody sees.
    logging.captureWarnings(False)

_PROBLEMS = [each.name for each in columns(Problem)]
#: The library keeps its current context in a global.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Judgement:
    """Each row's verdict, the outcome of every check, and why the run is rejected."""

    verdicts: list[Verdict]
    checks: list[Check]
    rejections: list[str]


@dataclass(frozen=True)
class _Finding:
    rule: Rule
    success: bool
    failing_rows: frozenset[int]
    details: dict[str, Any]


def to_row(experiment: Experiment, attempt: Attempt, name: Name) -> Row:
    """What the rules read. Only a record that the attempt lacks as a whole is filled in."""
    coverage = Coverage.of(attempt.counts, attempt.problem)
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
    with _one_at_a_time:
        check = _Checker()
        findings = check(rows, expectations.shape_rules(declared, pairs))
        if broken := [_reason(finding) for finding in findings if not finding.success]:
            malformed = Rule("schema", "distrust", "The results are malformed.", "", {})
            verdicts = [_verdict(row, [malformed]) for row in rows]
            return Judgement(verdicts, [_record(experiment, f, rows) for f in findings], broken)

        # As the table has them, where a key that one row lacks is NaN.
        rows = [
            row | experiment.figures(row, config) for row in pd.DataFrame(rows).to_dict("records")
        ]
        rules = expectations.attempt_rules(config.limits.max_readout_error)
        findings += check(
            rows, rules + experiment.rules(config) + expectations.value_rules(declared)
        )
        verdicts = [
            _verdict(row, [finding.rule for finding in findings if index in finding.failing_rows])
            for index, row in enumerate(rows)
        ]
        if others is not None:
            limit = expectations.failures_rule(config.limits.max_failed_fraction)
            findings += check([{"untrusted": x} for x in _untrusted(verdicts, others)], [limit])
    rejections = [_reason(f) for f in findings if f.rule.effect == "reject" and not f.success]
    return Judgement(verdicts, [_record(experiment, f, rows) for f in findings], rejections)


class _Checker:
    def __init__(self) -> None:
        context = gx.get_context(mode="ephemeral")
        context.variables.progress_bars = ProgressBarsConfig(globally=False)
        source = context.data_sources.add_pandas("run").add_dataframe_asset("rows")
        self._batches = source.add_batch_definition_whole_dataframe("all")

    def __call__(self, rows: Sequence[Row], rules: Sequence[Rule]) -> list[_Finding]:
        batch = self._batches.get_batch({"dataframe": pd.DataFrame(rows)})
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
            failing = frozenset(details.get("unexpected_index_list") or ())
            if not success and not failing and rule.effect != "reject":
                # A check that could not run must not pass for one that no row failed.
                reason = f"The check of {rule.code} could not run."
                rule = replace(rule, code="schema", effect="reject", reason=reason)
            findings.append(_Finding(rule, success, failing, details))
        return findings


def _expectation(place: int, rule: Rule) -> Any:
    condition = {"row_condition": Column(rule.only_if) == 1} if rule.only_if else {}
    kind = getattr(gx.expectations, rule.expectation)
    return kind(**rule.arguments, **condition, meta={"rule": place})


def _untrusted(verdicts: Sequence[Verdict], others: int) -> list[float]:
    """Running out of time is no failure, unless it left nothing at all."""
    late = ["out_of_time" in verdict.reason_codes for verdict in verdicts]
    failed = [
        v.status == "failed" and (all(late) or not x) for v, x in zip(verdicts, late, strict=True)
    ]
    return [*map(float, failed), *[0.0] * others]


def _verdict(row: Row, broken: Sequence[Rule]) -> Verdict:
    """Limits mean nothing on values that are not trusted, and one missing value tells of all."""
    distrust = [rule for rule in broken if rule.effect == "distrust"]
    missing = [rule for rule in distrust if rule.code in _PROBLEMS]
    told = [rule for rule in distrust or broken if rule not in missing[1:]]
    return Verdict(
        status="failed" if distrust else "flagged" if broken else "ok",
        reasons=[rule.reason.format_map(row) for rule in told],
        reason_codes=list(dict.fromkeys(rule.code for rule in told)),
        attempted_at=row["attempted_at"],
    )


def _reason(finding: _Finding) -> str:
    """Of a rule about the whole table."""
    odd = finding.details.get("details", {}).get("mismatched", {})
    words = {"unexpected": "an unknown column", "missing": "no column"}
    mismatched = " and ".join(f"{words[kind]} {names[0]}" for kind, names in odd.items())
    observed = finding.details.get("observed_value")
    return finding.rule.reason.format(observed=observed, mismatched=mismatched)


def _record(experiment: Experiment, finding: _Finding, rows: Sequence[Row]) -> Check:
    rule = finding.rule
    return Check(
        table=experiment.name,
        code=rule.code,
        effect=rule.effect,
        expectation=getattr(gx.expectations, rule.expectation).expectation_type,
        column=rule.arguments.get("column", rule.arguments.get("column_B")),
        success=finding.success,
        failing_pairs=[rows[index]["pair"] for index in sorted(finding.failing_rows)],
    )
