"""Telling people how a run went: an artifact in Prefect, and the webhook."""

import json
import warnings
from http.client import HTTPException
from urllib.request import Request, urlopen

from qspe.errors import QspeError
from qspe.redaction import describe, redact
from qspe.schemas.config import Config
from qspe.schemas.records import Row
from qspe.store.layout import Store
from qspe.store.result import RunResult
from qspe.store.runs import record_failure


def announce(config: Config, result: RunResult, is_whole_sweep: bool) -> None:
    """Call the webhook if the run is rejected or has newly bad pairs, and send the heartbeat."""
    pairs = [{k: row[k] for k in ("pair", "status", "reasons")} for row in result.newly_bad]
    details = {"run_id": result.run_id, "pairs": pairs}
    if result.rejections:
        call_webhook(config, "rejected", f"a run is rejected. {result.rejections[0]}", details)
        return
    if pairs:
        names, first = ", ".join(pair["pair"] for pair in pairs[:10]), pairs[0]
        text = f"newly bad pairs ({len(pairs)}): {names}. {first['pair']}: {first['reasons'][0]}"
        call_webhook(config, "newly_bad", text, details)
    if qubits := [
        {k: r[k] for k in ("qubit", "status", "reasons")} for r in result.newly_bad_qubits
    ]:
        text = f"newly bad qubits ({len(qubits)}). {qubits[0]['reasons'][0]}"
        call_webhook(config, "newly_bad", text, details | {"pairs": [], "qubits": qubits})
    if (beat := config.schedule.heartbeat) and is_whole_sweep:
        own = beat if isinstance(beat, str) else None
        call_webhook(config, "published", f"a sweep is published: {result.tally}", details, own)


def announce_failure(
    config: Config | None, store: Store, command: str, pairs: object, cause: str
) -> None:
    """For `qspe status` and `qspe runs`, and for the webhook."""
    record_failure(store, command, pairs, cause)
    if config:
        call_webhook(config, "failed", f"a {command} failed: {cause}", {})


def announced(error: Exception) -> Exception:
    """So that no caller further up announces it again."""
    vars(error)["announced"] = True
    return error


def is_announced(error: Exception) -> bool:
    return "announced" in vars(error)


def cause_of(error: BaseException) -> str:
    return redact(str(error)) if isinstance(error, QspeError) else describe(error)


def call_webhook(
    config: Config, event: str, text: str, details: Row, url: str | None = None
) -> None:
    if url := url or config.schedule.webhook:
        device = config.device.label
        body = {"event": event, "device": device, "text": f"qspe on {device}: {text}", **details}
        try:
            request = Request(url, json.dumps(body).encode(), {"Content-Type": "application/json"})
            urlopen(request, timeout=10).close()
        except (OSError, ValueError, HTTPException) as error:
            warnings.warn(f"the webhook failed: {describe(error)}", stacklevel=1)
