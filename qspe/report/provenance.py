"""Where a run came from, without what must not be mailed."""

import json
from datetime import UTC, datetime
from pathlib import PurePath
from typing import Any

from qspe.report.source import FinishedRun
from qspe.schemas.records import Row

#: A sampler's options and any address may hold a password or a token.
_PRIVATE = ("options", "webhook", "url", "address")


def facts(run: FinishedRun) -> dict[str, Any]:
    manifest, backend = run.manifest, run.manifest.get("backend") or {}
    start, end = (datetime.fromisoformat(manifest[key]) for key in ("started_at", "finished_at"))
    found = {
        "Run": run.id,
        "Command": manifest["command"],
        "Started": utc(start),
        "Took": f"{(end - start).total_seconds():,.0f} s",
        "Shots": f"{manifest['shots']:,}",
        "Seed": manifest.get("seed"),
        "Counts from": PurePath(manifest.get("source") or "").name,
        "Their SHA-256": manifest.get("source_sha256"),
        "Resumes": manifest.get("resumes"),
        "Previous snapshot": run.previous and run.previous.name,
        "Configuration file": PurePath(manifest.get("config_path") or "").name,
        "Back end": ", ".join(
            f"{k} {x}" for k, x in backend.items() if k not in ("known", "qubits")
        ),
        "Device jobs": len(manifest.get("job_ids") or ()) or None,
        "Versions": ", ".join(map(" ".join, manifest["versions"].items())),
        "Page made": utc(datetime.now(UTC)),
    }
    return {name: value for name, value in found.items() if value not in (None, "")}


def configuration(run: FinishedRun) -> str:
    """The recorded configuration, one key a line."""
    sections: Row = run.manifest.get("config") or {}
    return "\n".join(
        f"{section}.{key} = {_shown(key, value)}"
        for section, keys in sections.items()
        for key, value in (keys or {}).items()
        if value not in (None, [], {})
    )


def _shown(key: str, value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return "(left out)" if "://" in text or any(word in key for word in _PRIVATE) else text


def utc(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
