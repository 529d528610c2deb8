"""Telling people how a run went: an artifact in Prefect, and the webhook."""

import json
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import HTTPException
from urllib.request import Request, urlopen

from qspe.errors import QspeError, StoreBusy, UsageError
from qspe.experiments import EXPERIMENTS
from qspe.schemas.config import Config
from qspe.schemas.records import Row
from qspe.schemas.results import BAD
from qspe.store.layout import AT_ONCE
from qspe.store.result import RunResult

_ROWS_SHOWN = 200


def markdown_summary(result: RunResult) -> str:
    rows = [row for name in EXPERIMENTS for row in result.rows(name)]
    tally = ", ".join(f"{n} {status}" for status, n in Counter(r["status"] for r in rows).items())
    bad = [row for row in rows if row["status"] in BAD][:_ROWS_SHOWN]
    lines = [f"# {result.verdict}: run {result.run_id}", *map(_plain, result.rejections)]
    lines += [f"{tally}; {result.shots:,} shots.", ""]
    lines += ["| Pair | Status | Reasons |", "|---|---|---|"] if bad else []
    lines += [
        f"| {_plain(r['pair'])} | {r['status']} | {_plain(' '.join(r['reasons']))} |" for r in bad
    ]
    return "\n".join(lines)


def announce(config: Config, result: RunResult) -> None:
    """Call the webhook if the run is rejected or has newly bad pairs."""
    pairs = [{k: row[k] for k in ("pair", "status", "reasons")} for row in result.newly_bad]
    details = {"run_id": result.run_id, "pairs": pairs}
    if result.rejections:
        call_webhook(config, "rejected", f"a run is rejected. {result.rejections[0]}", details)
    elif pairs:
        names = ", ".join(pair["pair"] for pair in pairs[:10])
        call_webhook(config, "newly_bad", f"newly bad pairs ({len(pairs)}): {names}", details)


@contextmanager
def announcing_failure(config: Config, command: str, wait: float) -> Iterator[None]:
    """A refusal that comes at once is seen by whoever asked."""
    try:
        yield
    except (QspeError, OSError) as error:
        if not (
            isinstance(error, UsageError) or (isinstance(error, StoreBusy) and wait <= AT_ONCE)
        ):
            call_webhook(config, "failed", f"a {command} failed: {error}", {})
        raise


def call_webhook(config: Config, event: str, text: str, details: Row) -> None:
    if url := config.schedule.webhook:
        device = config.device.label
        body = {"event": event, "device": device, "text": f"qspe on {device}: {text}", **details}
        try:
            request = Request(url, json.dumps(body).encode(), {"Content-Type": "application/json"})
            urlopen(request, timeout=10).close()
        except (OSError, ValueError, HTTPException) as error:
            warnings.warn(f"the webhook failed: {error}", stacklevel=1)


def _plain(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|!&~])", r"\\\1", " ".join(text.split()))
