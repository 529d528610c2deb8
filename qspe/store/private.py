"""A configuration's secrets. A store is shared, so they are kept in their owner's own folder."""

import json
import os
import secrets
from contextlib import suppress
from pathlib import Path
from warnings import warn

from qspe.errors import UsageError
from qspe.schemas.records import Row

#: Each one's section and key, and what a manifest has in its place.
KEYS: tuple[tuple[str, str, object], ...] = (
    ("device", "options", {}),
    ("schedule", "webhook", None),
    ("schedule", "heartbeat", False),
    ("publish", "mirror", None),
)


def secrets_in(config: Row) -> Row:
    return {key: x for section, key, _ in KEYS if (x := (config.get(section) or {}).get(key))}


def without_secrets(manifest: Row) -> Row:
    """It names the file that has them."""
    if not (found := secrets_in(config := manifest.get("config", {}))):
        return manifest
    blank = {key: value for _, key, value in KEYS}
    return manifest | {"config": _with(config, blank), "secrets": keep(found)}


def config_of(manifest: Row, needs_secrets: bool = True) -> Row:
    """With its secrets, if this user has them."""
    if "secrets" in manifest:
        if found := kept(manifest["secrets"]):
            return _with(manifest["config"], found)
        if needs_secrets:
            raise UsageError(
                f"run {manifest['run_id']} had options, a webhook or a mirror, which only its own "
                "user and machine keep; give a configuration"
            )
    return manifest["config"]


def _with(config: Row, values: Row) -> Row:
    for section, key, _ in KEYS:
        config = (
            config | {section: config[section] | {key: values[key]}} if key in values else config
        )
    return config


def _folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state", "qspe").expanduser()


def kept(name: str) -> Row | None:
    with suppress(OSError, ValueError):
        return json.loads((_folder() / Path(name).name).read_bytes())
    return None


def keep(values: Row) -> str:
    """Gives their file's name. It is random, since a hash would give a short password away."""
    text, name = json.dumps(values), f"{secrets.token_hex(8)}.json"
    try:
        _folder().mkdir(0o700, parents=True, exist_ok=True)
        for path in _folder().glob("*.json"):
            if path.read_text("utf-8") == text:
                return path.name
        (_folder() / name).touch(0o600)
        (_folder() / name).write_text(text, "utf-8")
    except (OSError, RuntimeError) as error:
        warn(f"later commands will need the configuration again: {error}", stacklevel=1)
    return name
