"""A one-round design as files: its circuits, a list of them, and a counts file to fill in."""

import csv
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import NamedTuple

import cirq

from qspe.errors import UsageError
from qspe.exchange import cycles, preps
from qspe.exchange.qasm import to_qasm
from qspe.exchange.recipes import to_recipe
from qspe.schemas.counts import OUTCOMES
from qspe.schemas.records import Row
from qspe.store.layout import check_local
from qspe.text import spreadsheet_text
from qspe_core.batches import Batch, Point
from qspe_core.counts import Request, Setting
from qspe_core.in_cirq import measurement_key
from qspe_core.pairs import Pair, qubit_order
from qspe_core.preparation import BASIS_PREPS
from qspe_core.trains import Cycle, Train

COUNTS, CONTENTS = "counts.csv", "plan.json"
_COLUMNS = ("circuit", "key", "shots", "planned_gate", "pair", "depth", "omega", "prep", *OUTCOMES)
_LATER_COLUMNS = ("cycle", "recipe")
_NUMBERED = re.compile(r"[qQ]?([0-9]{1,5})")


class Layer(NamedTuple):
    pairs: Sequence[Pair]
    gate: str
    requests: Sequence[Request]


def qubit_indices(pairs: Sequence[Pair]) -> dict[str, int]:
    """Their own numbers, as in q3 or Q03. Other names take the free ones, in Cirq's order.

    >>> qubit_indices([Pair("q1", "q7"), Pair("alice", "bob")])
    {'q1': 1, 'q7': 7, 'alice': 0, 'bob': 2}
    """
    names = sorted({name for pair in pairs for name in (pair.a, pair.b)}, key=qubit_order)
    owners = {int(found[1]): n for n in reversed(names) if (found := _NUMBERED.fullmatch(n))}
    own, free = {n: i for i, n in owners.items()}, (i for i in count() if i not in owners)
    return {name: own[name] if name in own else next(free) for name in names}


def write_plan(folder: Path, layers: Sequence[Layer], indices: Mapping[str, int]) -> bool:
    """Returns whether some circuit needs a physical Z."""
    check_local(folder, "a plan")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UsageError(f"{folder} is not an empty folder; it may hold counts that are filled in")
    (folder / "circuits").mkdir(parents=True)
    rows, contents, real_z = [], [], False
    for name, gate, shots, settings in _circuits(layers):
        circuits = {pair: setting.circuit for pair, setting in settings.items()}
        real_z |= any(op.name == "z" for moment in circuits[min(circuits)].moments for op in moment)
        files = {kind: f"circuits/{name}.{kind}" for kind in ("qasm", "json")}
        cirq.to_json(Batch([settings], shots, gate).circuit, folder / files["json"], indent=None)
        (folder / files["qasm"]).write_text(to_qasm(circuits, gate, indices), "utf-8")
        registers: Row = {}
        for place, (pair, setting) in enumerate(settings.items()):
            key = measurement_key(place)
            registers[key] = {"pair": str(pair), "qubits": [indices[pair.a], indices[pair.b]]}
            rows.append((name, key, shots, gate, spreadsheet_text(str(pair)), *_cells(setting)))
        contents.append(
            {"name": name, "shots": shots, "gate": gate, "registers": registers} | files
        )
    with (folder / COUNTS).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([_COLUMNS + _LATER_COLUMNS, *rows])
    record = {"format_version": 1, "qubits": indices, "circuits": contents}
    (folder / CONTENTS).write_text(json.dumps(record, indent=1) + "\n")
    return real_z


def _circuits(layers: Sequence[Layer]) -> Iterator[tuple[str, str, int, Point]]:
    """Each one's name, gate and shots, and what each pair runs in it. The names sort in order."""
    for number, (pairs, gate, requests) in enumerate(layers, 1):
        basis = {s.prep: s for s, _ in requests if s.kind == "readout"}
        widths = len(str(len(layers))), max(3, len(str(len(requests))))
        for index, (setting, shots) in enumerate(requests, 1):
            settings = dict.fromkeys(pairs, setting)
            if setting.kind == "readout":
                for place, pair in enumerate(pairs):
                    settings[pair] = basis[_own_state(setting.prep, place, len(pairs))]
            yield f"L{number:0{widths[0]}}-C{index:0{widths[1]}}", gate, shots, settings


def _own_state(prep: str, place: int, pairs: int) -> str:
    """Pairs take 01, 10 and 11 in different orders, so that swapped registers show.

    Each differs from the pair that is as far from the other end, and mostly from its neighbours.
    """
    state, mirror = BASIS_PREPS.index(prep), pairs - 1 - place
    shift = min(place, mirror) + (place > mirror)
    return BASIS_PREPS[state and 1 + (state - 1 + shift) % 3]


def _cells(setting: Setting | Train) -> tuple[object, ...]:
    """From `depth` on, with the counts left empty."""
    omega, word, cycle = 0.0, setting.kind, ""
    if isinstance(setting, Train):
        omega, word = float(setting.omega), preps.to_word(setting)
        cycle = cycles.to_word(setting.cycle) if setting.depth or setting.cycle != Cycle() else ""
    return setting.depth, repr(omega), word, *[""] * len(OUTCOMES), cycle, to_recipe(setting)
