"""Judging a run's rows with Great Expectations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import great_expectations as gx
import numpy as np
import pandas as pd
from great_expectations.data_context.types.base import ProgressBarsConfig
from prefect import task
from prefect.cache_policies import NO_CACHE

from qspe.schemas.config import Config
from qspe.schemas.expectations import PROBLEMS, Rule, crosstalk_rules, gate_rules, run_rules
from qspe.schemas.tables import SCHEMAS, Row
from qspe_core.gates import NOMINAL


@dataclass(frozen=True)
class Verdict:
    """The rows with their status and reasons, every check's result, and why the run is rejected."""

    rows: list[Row]
    checks: list[Row]
    rejections: list[str]


@dataclass(frozen=True)
class _Finding:
    rule: Rule
    success: bool
    failing_rows: frozenset[int]
    observed: Any


@task(task_run_name="validate-{name}", cache_policy=NO_CACHE, persist_result=False)
def validate(
    name: str, rows: Sequence[Row], pairs: Sequence[str], config: Config, others: int | None = None
) -> Verdict:
    """Judge the rows of the gates or of the crosstalk, which must be those of `pairs`.

    The share of failures is of the whole chip, with the `others` pairs that were not measured.
    Without `others`, no share rejects the run.
    """
    blank: Row = {field.name: float("nan") for field in SCHEMAS[name] if field.type == "double"}
    blank |= dict.fromkeys(
        ("degrees_of_freedom", "disagreement", "contrast", "fitted_theta", "jump"), float("nan")
    )
    blank |= dict.fromkeys(PROBLEMS) | {"partial": False}
    table = pd.DataFrame([{**blank, **row, **config.limits.of(row["pair"])} for row in rows])
    # With few circuits, chance alone can take χ² past the limit; five of its deviations cannot.
    by_chance = 1 + 5 * (2 / table["degrees_of_freedom"]) ** 0.5
    table["max_reduced_chi2"] = np.fmax(config.limits.max_reduced_chi2, by_chance)
    if name == "crosstalk" and config.crosstalk:
        rules = crosstalk_rules(pairs, config.limits, config.crosstalk.wait_ns)
    else:
        nominal, rules = NOMINAL[config.device.gate], gate_rules(pairs, config.limits)
        table["theta_error"] = (table[["theta", "fitted_theta"]] - nominal.theta).abs().max(axis=1)
        table["phi_error"] = (table["phi"] - nominal.phi).abs()
    findings = _check(table, rules)
    judged = [
        row | _judge(figures, [f.rule for f in findings if index in f.failing_rows])
        for index, (row, figures) in enumerate(zip(rows, table.to_dict("records"), strict=True))
    ]
    if name == "gates" and others is not None:
        empty = all(row.get("out_of_time") for row in judged)
        # Running out of time is no failure, unless it left nothing at all.
        failed = [r["status"] == "failed" and (empty or not r.get("out_of_time")) for r in judged]
        untrusted = [*map(float, failed), *[0.0] * others]
        findings += _check(pd.DataFrame({"untrusted": untrusted}), run_rules(config.limits))
    return Verdict(
        rows=judged,
        checks=[_record(name, finding, rows) for finding in findings],
        rejections=[
            finding.rule.reason.format(observed=finding.observed)
            for finding in findings
            if finding.rule.effect == "reject" and not finding.success
        ],
    )


def _check(table: pd.DataFrame, rules: Sequence[Rule]) -> list[_Finding]:
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    source = context.data_sources.add_pandas("run").add_dataframe_asset("rows")
    batch = source.add_batch_definition_whole_dataframe("all").get_batch({"dataframe": table})
    # Results come back grouped by column, so each carries its rule's place.
    expectations = [r.expectation.copy(update={"meta": {"rule": i}}) for i, r in enumerate(rules)]
    suite = gx.ExpectationSuite("qspe", expectations)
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
            rule = Rule("schema", "reject", rule.expectation, reason)
        findings.append(_Finding(rule, success, failing, details.get("observed_value")))
    return findings


def _judge(figures: Row, broken: Sequence[Rule]) -> Row:
    """Limits mean nothing on values that are not trusted, and one missing value tells of all."""
    distrust = [rule for rule in broken if rule.effect == "distrust"]
    missing = [rule for rule in distrust if rule.code in PROBLEMS.values()]
    told = [rule for rule in distrust or broken if not any(rule is r for r in missing[1:])]
    return {
        "status": "failed" if distrust else "flagged" if broken else "ok",
        "reasons": [rule.reason.format_map(figures) for rule in told],
        "reason_codes": list(dict.fromkeys(rule.code for rule in told)),
    }


def _record(table: str, finding: _Finding, rows: Sequence[Row]) -> Row:
    expectation = finding.rule.expectation
    return {
        "table": table,
        "code": finding.rule.code,
        "effect": finding.rule.effect,
        "expectation": expectation.expectation_type,
        "column": getattr(expectation, "column", getattr(expectation, "column_B", None)),
        "success": finding.success,
        "failing_pairs": [rows[index]["pair"] for index in sorted(finding.failing_rows)],
    }
