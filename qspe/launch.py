"""Starting a flow: on a server, with the configured task runner, and to its result."""

from contextlib import nullcontext
from functools import partial
from importlib import import_module
from typing import Any

from qspe.recall import check_engine_config
from qspe.runtime.arguments import InMemory, Progress
from qspe.runtime.runners import task_runner
from qspe.schemas.config import Config
from qspe.store.layout import AT_ONCE, Owner, Store
from qspe.store.result import RunResult


def launch(
    name: str,
    command: str,
    config: Config,
    store: Store,
    progress: Progress | None,
    /,
    **parameters: Any,
) -> RunResult:
    """Run the flow of that `name`. Refusals that need no slow import come first."""
    store.admit(Owner.of(config))
    check_engine_config(store, config)
    store.check_free(parameters.get("wait", AT_ONCE))
    from qspe.runtime.log import quiet_console
    from qspe.runtime.server import is_in_a_flow, server_for_a_run

    module = partial(import_module, f"qspe.flows.{name}")
    console = nullcontext() if is_in_a_flow() else quiet_console()
    with console, server_for_a_run(meanwhile=module), task_runner(config.compute) as runner:
        from qspe.flows.steps import Rejection

        flow = getattr(module(), name).with_options(
            name=f"qspe-{command}",
            flow_run_name=lambda: f"{command} of {config.device.label}",
            task_runner=runner,
        )
        told = InMemory(progress or (lambda *_: None))
        try:
            return flow(
                config=config, store=str(store.root.absolute()), progress=told, **parameters
            )
        except Rejection as rejection:
            return rejection.result
