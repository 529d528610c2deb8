"""`qspe check`."""

from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from qspe.cli.terminal import say, say_table
from qspe.errors import QspeError
from qspe.flows.job import check_named, configured_pairs, select
from qspe.flows.orders import sweep_order
from qspe.store.layout import Store
from qspe_core.designs import total_shots
from qspe_core.pairs import Pair

_PAIRS_TESTED = 8
_WORDS = {True: "passed", False: "FAILED", None: "cannot tell"}


def check_command(path: Path | None, named: Sequence[Pair], store: Store) -> None:
    order = sweep_order(path, named)
    from qspe.devices.acquisition import acquire
    from qspe.devices.connection import Device
    from qspe_core.hookup import HookupDesign, diagnose

    device = Device(order.config, order.seed, order.config_path)
    configured = configured_pairs(order.config, device.pairs)
    check_named(order.config, {"gates": device.pairs}, named)
    layers = device.layers(select(order.config, configured, order.choice, False)[0].pairs)
    if not named:
        layers = [layer[:_PAIRS_TESTED] for layer in sorted(layers, key=len)[-1:]]
    results, shots = [], 0
    # A run on the same device would lose its connection or its booking.
    alone = store.locked(order.owner) if store.owner() == order.owner else nullcontext()
    with alone, device.opened() as link:
        for layer in layers:
            measured = acquire(link, layer, HookupDesign(order.config.device.gate))
            for pair, problem in measured.problems.items():
                raise QspeError(f"{pair}: {' '.join(problem.values())}")
            results += [(p, result) for p in layer for result in diagnose(measured.counts[p])]
            shots += sum(map(total_shots, measured.counts.values()))
    say_table(
        ["pair", "test", "result", "finding"],
        [[str(pair), r.test, _WORDS[r.passed], r.finding] for pair, r in results],
    )
    say(f"Shots: {shots:,}")
    if faults := dict.fromkeys(result.finding for _, result in results if result.passed is False):
        raise QspeError(f"the hook-up is wrong. {' '.join(faults)}")
    passed = {result.test for _, result in results if result.passed}
    if "sign of Z" not in passed:
        raise QspeError("no pair works well enough to test the hook-up; name others with --pairs")
    if "physical Z" in passed:
        say("The hook-up is right.")
    else:
        say("No fault found, but no pair showed whether the Z is physical; try other --pairs.")
