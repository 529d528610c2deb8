"""A job that reads a store, compensates a circuit, and shows the gain on the virtual device.

qspe sweep deployments/faulty-grid.toml --store faulty-store
python -m qspe.deployments.downstream_job faulty-store
"""

import json
import sys
from pathlib import Path

import cirq

import qspe
from qspe.backends.virtual.backend import VirtualBackend
from qspe.config_file import parse_config
from qspe_core.in_cirq import native_gate
from qspe_core.pairs import Pair

SHOTS, PAIRS_SHOWN = 20_000, 5
#: So many of each nominal gate do nothing.
REPEATS = {"cz": 8, "sqrt_iswap": 8, "sycamore": 12, "iswap": 8}


def echo(gate: str, a: cirq.Qid, b: cirq.Qid) -> cirq.Circuit:
    """A circuit that returns to |00⟩ if the gate is perfect."""
    turn = cirq.Moment(cirq.Y(a) ** 0.5, cirq.Y(b) ** 0.5)
    gates = [native_gate(gate).on(a, b)] * REPEATS[gate]
    return cirq.Circuit(turn, gates, turn**-1, cirq.measure(a, b, key="m"))


def virtual_device(store: Path, run_id: str) -> cirq.Sampler:
    """The virtual device as it was during that run. Your own job would connect to hardware."""
    manifest = json.loads((store / "runs" / run_id / "manifest.json").read_text())
    config = parse_config(manifest["config"], run_id)
    if not config.device.processor:
        raise qspe.QspeError("this example spends shots on virtual devices only")
    return VirtualBackend(config, manifest["seed"], store).sampler(0)


def main(store: Path) -> None:
    snapshot = qspe.load(store)
    # An error that compensation leaves must stay small over the repeats, or the echo wraps around.
    gates = snapshot.gates
    suitable = gates[gates["retune_error"] * gates["gate"].map(REPEATS) ** 2 < 0.2]
    if suitable.empty:
        raise qspe.QspeError(
            "no pair has a named gate and all five angles, with θ and φ near nominal"
        )
    print("Chance of returning to 00, on the pairs where compensation removes most:")
    for row in suitable.nlargest(PAIRS_SHOWN, "compensable_error").itertuples():
        circuit = echo(row.gate, *Pair.parse(row.pair).qubits)
        device = virtual_device(store, row.run_id)
        before, after = (
            device.run(version, repetitions=SHOTS).histogram(key="m")[0] / SHOTS
            for version in (circuit, qspe.compensate(circuit, snapshot))
        )
        print(f"  {row.pair:14} {before:.3f} as it is, {after:.3f} compensated")


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else "qspe-store"))
    except qspe.QspeError as error:
        sys.exit(f"error: {error}")
