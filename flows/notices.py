"""Telling people how a run went: an artifact in Prefect, and the webhook."""

import json
import re
import warnings
from collections import Counter
from http.client import HTTPException
from urllib.request import Request, urlopen

from qspe.flows.job import Outcome
from qspe.schemas.config import Config
from qspe.schemas.tables import BAD, Row

_ROWS_SHOWN = 200


def markdown_summary(outcome: Outcome) -> str:
    rows = outcome.gates + outcome.crosstalk
    tally = ", ".join(f"{n} {status}" for status, n in Counter(r["status"] for r in rows).items())
    bad = [row for row in rows if row["status"] in BAD][:_ROWS_SHOWN]
    lines = [f"# {outcome.verdict}: run {outcome.folder.name}", *map(_plain, outcome.rejections)]
    lines += [f"{tally}; {outcome.shots:,} shots.", ""]
    lines += ["| Pair | Status | Reasons |", "|---|---|---|"] if bad else []
    lines += [
        f"| {_plain(r['pair'])} | {r['status']} | {_plain(' '.join(r['reasons']))} |" for r in bad
    ]
    return "\n".join(lines)


def announce(config: Config, outcome: Outcome) -> None:
    """Call the webhook if the run is rejected or has newly bad pairs."""
    pairs = [{k: row[k] for k in ("pair", "status", "reasons")} for row in outcome.newly_bad]
    details = {"run_id": outcome.folder.name, "pairs": pairs}
    if outcome.rejections:
        call_webhook(config, "rejected", f"a run is rejected. {outcome.rejections[0]}", details)
    elif pairs:
        names = ", ".join(pair["pair"] for pair in pairs[:10])
        call_webhook(config, "newly_bad", f"newly bad pairs ({len(pairs)}): {names}", details)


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
