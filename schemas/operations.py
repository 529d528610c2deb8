"""The sections that say when and where a sweep runs, and who hears of it."""

import re
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    field_validator,
    model_validator,
)

from qspe.schemas.fields import Positive, Secret, Section, Whole

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600}


def _seconds(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if match := re.fullmatch(r"([0-9]+(?:\.[0-9]+)?) ?(s|m|min|h)", value):
        return float(match[1]) * _SECONDS[match[2]]
    raise ValueError(f'give seconds, or a time like "90m" or "2h", not {value!r}')


Duration = Annotated[float, Field(ge=0, le=1e7), BeforeValidator(_seconds)]
Timeout = Annotated[Duration, Field(gt=0)]
_URL = r"^https?://[!-~]+$"
_Url = Annotated[str, Field(pattern=_URL)]


def _flag_or_url(value: Any) -> Any:
    if isinstance(value, bool) or (isinstance(value, str) and re.fullmatch(_URL, value)):
        return value
    raise ValueError("give true, false or a URL")


class Schedule(Section):
    cron: str = "0 2 * * *"
    refresh_cron: str | None = None
    retune: bool = False
    apply: bool = False
    prove: bool = False
    timezone: str = "UTC"
    max_duration: Timeout | None = None
    webhook: Secret[_Url] | None = None
    heartbeat: Secret[Annotated[bool | str, PlainValidator(_flag_or_url)]] = False

    @model_validator(mode="after")
    def _someone_listens(self) -> Self:
        if self.heartbeat is True and not self.webhook:
            raise ValueError("heartbeat = true needs a webhook; or give it a URL of its own")
        return self

    @field_validator("cron", "refresh_cron")
    @classmethod
    def _five_fields(cls, cron: str | None) -> str | None:
        if cron is not None and len(cron.split()) not in (5, 6):
            raise ValueError(f"{cron!r} lacks the five fields minute, hour, day, month and weekday")
        return cron

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, OSError, ValueError):
            raise ValueError(f"{name!r} is not a time zone like Europe/Berlin") from None
        return name


def _storage_url(url: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9+.-]+://.+", url):
        raise ValueError("give a URL, like s3://bucket/fridge-2 or file:///mnt/share/fridge-2")
    return url


class Publish(Section):
    mirror: Secret[Annotated[str, AfterValidator(_storage_url)]] | None = None


class Drift(Section):
    phase_wander: Positive = 0.03
    theta_wander: Positive = 2e-4
    phi_wander: Positive = 2e-3


class Compute(Section):
    dask: Annotated[str, Field(pattern=r"^(local|\w+://\S+)$")] | None = None
    workers: Annotated[Whole, Field(ge=1, le=256)] = 2
