"""`qspe plan`."""

import shlex
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING
from warnings import warn

from qspe.cli.export import to_json
from qspe.cli.terminal import say
from qspe.config_file import read_config
from qspe.experiments import GATES
from qspe.pair_lists import pair_names
from qspe.schemas.config import Config
from qspe.schemas.records import Row
from qspe.steps.selection import in_order, select
from qspe.store.layout import Owner
from qspe_core.pairs import Pair

if TYPE_CHECKING:
    from qspe.device.device import Device

_REAL_Z = "Run every Z as a real pulse, or plan again with device.physical_z = false."
_NO_Z = "They need no physical Z. Let no compiler merge their pulses."


def plan_command(
    path: Path | None,
    pairs: Sequence[str] | None,
    out: Path | None,
    shot_seconds: float,
    call_seconds: float,
    as_json: bool,
) -> None:
    config = read_config(path, imported_if="pairs")
    named = pair_names(pairs, config.device.named)
    from qspe.backends.lab import lab_code
    from qspe.device.device import Device
    from qspe.exchange.plan_files import Layer, qubit_indices, write_plan
    from qspe_core.designs.leakage import LeakageDesign

    with lab_code(path and path.resolve()):
        device = Device(config, seed=0)
    plans: Row = {}
    precisions: dict[str, list[str]] = defaultdict(list)
    written = []
    for selection in in_order(select(config, device.couplers, named), device, warn):
        table = selection.table
        if out and table is not GATES:  # Only those can be imported.
            continue
        every = device.layers(selection.pairs, table)
        gates = dict.fromkeys(table.gate_of(config, layer[0]) for layer in every)
        for gate in gates:
            layers = [layer for layer in every if table.gate_of(config, layer[0]) == gate]
            own, size = config.for_gate(gate), sum(map(len, layers))
            designs = table.designs(_in_one_round(own) if out else own)
            if out:
                if isinstance(leakage := designs.get("leakage"), LeakageDesign):
                    designs["leakage"] = replace(leakage, adaptive=False)
                requests = [request for design in designs.values() for request in design([])]
                written += [Layer(layer, gate, requests) for layer in layers]
            for name, design in designs.items():
                display = table.experiments[name].display
                text, stds = display.precision(each := display.forecast(design), own)
                precisions[name].append(f"{gate}: {text}" if len(gates) > 1 else text)
                seconds = each.shots * shot_seconds + each.circuit_seconds
                totals = {
                    "pairs": size,
                    "layers": [list(map(str, layer)) for layer in layers],
                    "calls": each.calls * len(layers),
                    "circuits": each.circuits * len(layers),
                    "shots": each.shots * size,
                    "device_seconds": (seconds + each.calls * call_seconds) * len(layers),
                }
                plan = plans.setdefault(name, {})
                plan |= {k: plan[k] + x if k in plan else x for k, x in totals.items()}
                worst = {"shots_per_pair": each.shots, **stds}
                plan |= {
                    k: max(filter(None, (x, plan.get(k))), default=x) for k, x in worst.items()
                }
        if (
            table is GATES
            and not out
            and (found := _phase_model(device, selection.pairs, plans["gates"]))
        ):
            plans["phase_model"] = found | {
                "device_seconds": found.pop("device_shots") * shot_seconds
                + found["calls"] * call_seconds
            }
            precisions["phase_model"] = [f"each phase of a qubit about ±{found['phase_std']:.1e}"]
    real_z = bool(out and written and write_plan(out, written, qubit_indices(device.couplers)))
    if as_json:
        say(to_json(plans))
        return
    say(f"Plan for {Owner.of(config)}. Nothing is measured.")
    for name, plan in plans.items():
        _say_plan(name, plan, precisions[name])
    say(f"\nTime assumes {shot_seconds * 1e6:g} µs a shot and {call_seconds:g} s a call.")
    say("Precision is for a typical pair: θ off by 0.01, and 0.5% depolarizing a gate.")
    say("Where the drives' phase does not repeat, so small a θ has about twice that error.")
    if out and plans:
        say(f"Wrote the circuits to {out / 'circuits'}. {_REAL_Z if real_z else _NO_Z}")
        if config.timing:
            say("Keep every wait at its length. In OpenQASM it is the opaque gate wait_ns.")
        say("To read their JSON, import cirq_google first.")
        say(f"{out / 'plan.json'} lists them in order, with each qubit's index in OpenQASM.")
        words = [
            "qspe",
            "import",
            str(out / "counts.csv"),
            *(["--config", str(path)] if path else []),
        ]
        say(f"Fill in the counts, then run: {shlex.join(words)}")
        say(f"Or import the list of Qiskit's counts, saved as {out / 'results.json'}.")


def _phase_model(device: "Device", pairs: Sequence[Pair], gates: Row) -> Row:
    each = (device.after_gates(region, gates["shots_per_pair"]) for region in device.regions(pairs))
    if not (designs := list(filter(None, each))):
        return {}
    batches = [batch for design in designs for batch in design.whole()]
    layers = [list(map(str, layer)) for design in designs for layer in design.layers]
    shots = [batch.repetitions * len(batch.points) for batch in batches]
    return {
        "pairs": len(pairs),
        "layers": layers,
        "calls": len(batches),
        "circuits": sum(len(batch.points) for batch in batches),
        "shots": sum(
            n * len(batch.points[0].keys() & pairs) for n, batch in zip(shots, batches, strict=True)
        ),
        "shots_per_pair": sum(shots) // len(layers),
        "device_shots": sum(shots),
        "phase_std": designs[0].typical_std,
    }


def _in_one_round(config: Config) -> Config:
    """With the uniform design, whose circuits do not depend on earlier counts."""
    depth = 10 if config.protocol.max_depth == "auto" else config.protocol.max_depth
    uniform = {"design": "uniform", "estimator": "likelihood", "max_depth": depth}
    uniform |= {"phase_model_share": 0}
    return config.model_copy(update={"protocol": config.protocol.model_copy(update=uniform)})


def _say_plan(table: str, plan: Row, precisions: Sequence[str]) -> None:
    sizes = sorted({len(layer) for layer in plan["layers"]})
    span = f"{sizes[0]} to {sizes[-1]}" if len(sizes) > 1 else sizes[0]
    say(f"\n{table.replace('_', ' ').capitalize()}")
    say(f"  Pairs        {plan['pairs']}")
    say(f"  Layers       {len(plan['layers'])}, of {span} pair{'s' * (span != 1)}")
    say(f"  Circuits     {plan['circuits']:,}, in {plan['calls']:,} calls of the device")
    say(f"  Shots        {plan['shots_per_pair']:,} a pair, {plan['shots']:,} over all pairs")
    say(f"  Device time  about {plan['device_seconds'] / 60:,.1f} minutes")
    say("  Precision    " + f"\n{'':15}".join(precisions))
