"""`qspe plan`."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING
from warnings import warn

from qspe.cli.export import to_json
from qspe.cli.terminal import say
from qspe.config_file import read_config
from qspe.errors import UsageError
from qspe.experiments import GATES
from qspe.pair_lists import pair_names
from qspe.schemas.config import Config
from qspe.schemas.records import Row
from qspe.steps.inputs import checked_seconds
from qspe.steps.selection import Selection
from qspe.store.layout import Owner, Store

if TYPE_CHECKING:
    from qspe.device.device import Device

_REAL_Z = "Run every Z as a real pulse, or plan again with device.physical_z = false."
_NO_Z = "They need no physical Z. Let no compiler merge their pulses."


def plan_command(
    path: Path | None,
    pairs: Sequence[str] | None,
    out: Path | None,
    as_json: bool,
    seconds: float | None = None,
    store: Store | None = None,
    **costs: float | None,
) -> None:
    """`costs` are keys of `[device]` that the command line sets."""
    config = read_config(path, imported_if="pairs")
    named, seconds = pair_names(pairs, config.device.named), checked_seconds(seconds)
    if out and seconds:
        raise UsageError("give either --out or --seconds; shots_per_pair sizes written circuits")
    from qspe.backends.lab import lab_code
    from qspe.device.device import Device
    from qspe.steps.plan import plan_of, selected

    given = config.device.model_copy(update={k: x for k, x in costs.items() if x is not None})
    config = (_in_one_round(config) if out else config).model_copy(update={"device": given})
    own = store if store and store.owner() == Owner.of(config) else None
    with lab_code(path and path.resolve()):
        device = Device(config, seed=0, store=own)
        device.reach_a_cloud()
        # Only the gates can be imported.
        selections = [s for s in selected(config, device, named) if not out or s.table is GATES]
        plan = plan_of(device, selections, own, seconds, one_round=bool(out))
    real_z = bool(out and plan.rows and _write(out, config, device, selections[0]))
    if as_json:
        if plan.left_out:
            warn(f"to fit the cap, it leaves out {' and '.join(plan.left_out)}", stacklevel=1)
        say(to_json(plan.rows))
        return
    say(f"Plan for {Owner.of(config)}. Nothing is measured.")
    for name, row in plan.rows.items():
        _say_plan(name, row, plan.precisions[name])
    say(f"\nIn all: {plan.seconds:,.1f} s of the device's time, in {plan.jobs:,} jobs.")
    if plan.left_out:
        say(f"To fit the cap, it leaves out {' and '.join(plan.left_out)}.")
    if plan.seconds_left is not None:
        say(f"The account has {plan.seconds_left:,.0f} s left.")
    say(f"That is at {plan.tariff}.")
    say("Precision is for a typical pair: θ off by 0.01, and 0.5% depolarizing a gate.")
    say("Where the drives' phase does not repeat, so small a θ has about twice that error.")
    say("A θ that is too small to show a peak gets only an upper limit, which is far wider.")
    if out and plan.rows:
        say(f"Wrote the circuits to {out / 'circuits'}. {_REAL_Z if real_z else _NO_Z}")
        if config.timing:
            say("Keep every wait at its length. In OpenQASM it is the opaque gate wait_ns.")
        say("To read their JSON, import cirq_google first.")
        say(f"{out / 'plan.json'} lists them in order, with each qubit's index in OpenQASM.")
        words = ["qspe", "import", str(out / "counts.csv"), *["--config", str(path)] * bool(path)]
        say(f"Fill in the counts, then run: {shlex.join(words)}")
        say(f"Or import the list of Qiskit's counts, saved as {out / 'results.json'}.")


def _write(out: Path, config: Config, device: "Device", selection: Selection) -> bool:
    """Whether the circuits hold a real Z."""
    from qspe.exchange.plan_files import Layer, qubit_indices, write_plan
    from qspe_core.designs.leakage import LeakageDesign

    written = []
    for layer in device.layers.of(selection.pairs, GATES):
        designs = GATES.designs(config.for_gate(gate := GATES.gate_of(config, layer[0])))
        if isinstance(leakage := designs.get("leakage"), LeakageDesign):
            designs["leakage"] = replace(leakage, adaptive=False)
        written.append(Layer(layer, gate, [r for design in designs.values() for r in design([])]))
    return write_plan(out, written, qubit_indices(device.couplers))


def _in_one_round(config: Config) -> Config:
    """With the uniform design, whose circuits do not depend on earlier counts."""
    depth = None if config.protocol.depth == "auto" else config.protocol.depth
    uniform = {"design": "uniform", "estimator": "likelihood", "max_depth": depth}
    uniform |= {"phase_model_share": 0, "device_seconds": None}
    return config.model_copy(update={"protocol": config.protocol.model_copy(update=uniform)})


def _say_plan(table: str, plan: Row, precisions: Sequence[str]) -> None:
    sizes = sorted({len(layer) for layer in plan["layers"]})
    span = f"{sizes[0]} to {sizes[-1]}" if len(sizes) > 1 else sizes[0]
    say(f"\n{table.replace('_', ' ').capitalize()}")
    say(f"  Pairs        {plan['pairs']}")
    say(f"  Layers       {len(plan['layers'])}, of {span} pair{'s' * (span != 1)}")
    say(
        f"  Circuits     {plan['circuits']:,}, in {plan['calls']:,} job{'s' * (plan['calls'] != 1)}"
    )
    say(f"  Shots        {plan['shots_per_pair']:,} a pair, {plan['shots']:,} over all pairs")
    say(f"  Device time  about {plan['device_seconds']:,.1f} s")
    say("  Precision    " + f"\n{'':15}".join(precisions))
