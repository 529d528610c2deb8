"""What no setting of Prefect may change: a step that ran twice would spend its shots twice."""

from typing import Any

from prefect.cache_policies import NO_CACHE

FLOW: dict[str, Any] = {"retries": 0, "persist_result": False}
TASK: dict[str, Any] = {**FLOW, "cache_policy": NO_CACHE}
