"""`qspe plan`."""

import shlex
from collections.abc import Sequence
from math import pi
from pathlib import Path

from qspe.cli.export import to_json
from qspe.cli.terminal import say
from qspe.config_file import read_config
from qspe.flows.job import check_named, configured_pairs, select
from qspe.flows.orders import Order
from qspe.schemas.config import Config
from qspe.schemas.tables import Row
from qspe_core.gates import SYMBOLS
from qspe_core.pairs import Pair

_REAL_Z = "Run every Z as a real pulse, or plan again with device.physical_z = false."
_NO_Z = "They need no physical Z. Let no compiler merge their pulses."


def plan_command(
    path: Path | None,
    named: Sequence[Pair],
    out: Path | None,
    shot_seconds: float,
    call_seconds: float,
    as_json: bool,
) -> None:
    order = Order(read_config(path, imported_if="pairs"), path and path.resolve(), named=named)
    from qspe.devices.connection import Device
    from qspe.devices.protocol import design_for
    from qspe.exchange.plan_files import needs_physical_z, write_plan
    from qspe_core.designs.forecast import forecast

    config, device = order.config, Device(order.config, 0, order.config_path)
    configured = configured_pairs(config, device.pairs)
    check_named(config, configured, named)
    plans: Row = {}
    real_z = False
    for experiment in select(config, configured, order.choice, rerun=False):
        table, design = experiment.table, design_for(config, experiment.table)
        if not experiment.pairs or (out and table != "gates"):
            continue
        layers, written = device.layers(experiment.pairs, table), 0
        if out:
            design = design_for(_in_one_round(config), table)
            requests = design([])
            written = write_plan(out, layers, requests, design.gate)
            real_z = needs_physical_z(requests, design.gate)
        each = forecast(design)
        seconds = each.shots * shot_seconds + each.circuit_seconds + each.calls * call_seconds
        plans[table] = {
            "pairs": len(experiment.pairs),
            "layers": [list(map(str, layer)) for layer in layers],
            "calls": each.calls * len(layers),
            "circuits": written or each.circuits * len(layers),
            "shots_per_pair": each.shots,
            "shots": each.shots * len(experiment.pairs),
            "device_seconds": seconds * len(layers),
            **{f"{angle}_std": std for angle, std in each.std._asdict().items()},
        }
        if table == "crosstalk" and config.crosstalk:
            plans[table]["coupling_hz_std"] = each.std.theta / (
                2e-9 * pi * config.crosstalk.wait_ns
            )
    if as_json:
        print(to_json(plans))
        return
    say(f"Plan for {order.owner}. Nothing is measured.")
    for table, plan in plans.items():
        _say_plan(table, plan)
    say(f"\nTime assumes {shot_seconds * 1e6:g} µs a shot and {call_seconds:g} s a call.")
    say("Precision is for a typical pair: θ off by 0.01, and 0.5% depolarizing a gate.")
    if out and plans:
        say(f"Wrote the circuits to {out / 'circuits'}. {_REAL_Z if real_z else _NO_Z}")
        say("To read their JSON, import cirq_google first.")
        words = [
            "qspe",
            "import",
            str(out / "counts.csv"),
            *(["--config", str(path)] if path else []),
        ]
        say(f"Fill in the counts, then run: {shlex.join(words)}")


def _in_one_round(config: Config) -> Config:
    """With the uniform design, whose circuits do not depend on earlier counts."""
    depth = 10 if config.protocol.max_depth == "auto" else config.protocol.max_depth
    uniform = {"design": "uniform", "estimator": "likelihood", "max_depth": depth}
    return config.model_copy(update={"protocol": config.protocol.model_copy(update=uniform)})


def _say_plan(table: str, plan: Row) -> None:
    sizes = sorted({len(layer) for layer in plan["layers"]})
    span = f"{sizes[0]} to {sizes[-1]}" if len(sizes) > 1 else sizes[0]
    stds = {sign: plan[f"{angle}_std"] for angle, sign in SYMBOLS.items()}
    precision = ", ".join(
        f"{s} ±{x:.1e}" if x < 1 else f"{s} not determined" for s, x in stds.items()
    )
    if table == "crosstalk":
        precision = f"coupling ±{plan['coupling_hz_std']:.0f} Hz"
    say(f"\n{table.capitalize()}")
    say(f"  Pairs        {plan['pairs']}")
    say(f"  Layers       {len(plan['layers'])}, of {span} pairs")
    say(f"  Circuits     {plan['circuits']:,}, in {plan['calls']:,} calls of the device")
    say(f"  Shots        {plan['shots_per_pair']:,} a pair, {plan['shots']:,} over all pairs")
    say(f"  Device time  about {plan['device_seconds'] / 60:,.1f} minutes")
    say(f"  Precision    {precision}")
