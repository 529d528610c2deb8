"""A plan's results as Qiskit prints them: for each circuit, a dictionary of counts."""

import json
import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from qspe.errors import UsageError
from qspe.exchange import limits
from qspe.exchange.counts_file import read_counts_sheet
from qspe.exchange.sheet import Sheet
from qspe.schemas.counts import OUTCOMES
from qspe.text import decode, fence_advice, read_bytes

_KEY = re.compile("pair([0-9]{1,5})")
#: Python prints these without quotes, and other keys in single ones.
_BARE_KEY = re.compile(r"([{,]\s*)([0-9]{1,400}) *:")
_SHAPE = 'give a list with a dictionary for each circuit, like [{"01 00": 512, "11 00": 488}, …]'


def read_results(path: Path, plan: Path) -> Sheet:
    """The counts file of the `plan`, filled in."""
    if not (template := plan if plan.is_file() else plan / "counts.csv").is_file():
        raise UsageError(f"{plan} holds no plan; give --plan the folder that `qspe plan` wrote")
    sheet, circuits = read_counts_sheet(template), defaultdict[str, dict[int, int]](dict)
    for number, row in sheet.rows.items():
        if not (key := _KEY.fullmatch(row.get("key", ""))) or not row.get("circuit"):
            raise sheet.error(number, "it needs the circuit and the key that `qspe plan` wrote")
        circuits[row["circuit"]][int(key[1])] = number
    results = _by_circuit(path, sorted(circuits))
    base = _base([key for each in results.values() if isinstance(each, dict) for key in each])
    for name, result in results.items():
        registers = circuits[name]
        try:
            tallies = _tallies(result, max(registers) + 1, base)
        except ValueError as error:
            raise UsageError(f"{path}, circuit {name}: {error}") from None
        for place, number in registers.items():
            sheet.rows[number] |= {outcome: str(tallies[place, outcome]) for outcome in OUTCOMES}
    return Sheet(template, sheet.rows, whole=True)


def _by_circuit(path: Path, names: list[str]) -> dict[str, Any]:
    text = decode(read_bytes(path, limits.MAX_BYTES), path).strip()
    try:
        results = json.loads(_BARE_KEY.sub(r'\1"\2":', text.replace("'", '"')))
    except (ValueError, RecursionError) as error:
        advice = fence_advice(text) or f"Is it cut off? If not, {_SHAPE}"
        raise UsageError(f"{path} is not JSON: {error}. {advice}") from None
    if isinstance(results, dict) and not results.keys().isdisjoint(names):
        for name in sorted(results.keys() ^ names):
            lack = "lacks the circuit" if name in names else "has a circuit that the plan lacks:"
            raise UsageError(f"{path} {lack} {name[:60]}")
        return results
    if not isinstance(results, list):
        raise UsageError(f"{path} is not a plan's results; {_SHAPE}")
    if len(results) != len(names):
        raise UsageError(f"{path} has {len(results)} results, and the plan {len(names)} circuits")
    return dict(zip(names, results, strict=True))


def _base(keys: list[str]) -> int | None:
    """That of a file whose keys are numbers, as `int_outcomes` and a result without header give."""
    if not all(re.fullmatch("0|[1-9][0-9]{0,399}", key) for key in keys):
        return None
    return 10 if any(key.strip("01") for key in keys) else 2


def _tallies(result: Any, registers: int, base: int | None) -> Counter[tuple[int, str]]:
    """By the register's place and the outcome."""
    if not isinstance(result, dict) or not result:
        raise ValueError(f"it has no dictionary of counts; {_SHAPE}")
    tallies = Counter[tuple[int, str]]()
    for key, shots in result.items():
        if type(shots) not in (int, float) or not (shots >= 0 and shots % 1 == 0):
            raise ValueError(f"{key[:60]!r} has {repr(shots)[:60]}; give whole numbers of shots")
        bits = _bits(key, 2 * registers, base)[::-1]  # Qiskit prints the last bit first.
        for place in range(registers):
            tallies[place, f"n{bits[2 * place : 2 * place + 2]}"] += int(shots)
    return tallies


def _bits(key: str, width: int, base: int | None) -> str:
    base = 16 if re.fullmatch("0x[0-9a-fA-F]+", key) else base
    bits = f"{int(key, base):0{width}b}" if base else "".join(key.split())
    if len(bits) == width and "2" in bits:
        raise ValueError(f"{key!r} has a level 2; give such counts in the table counts.csv")
    if len(bits) != width or bits.strip("01"):
        raise ValueError(
            f"{key[:60]!r} is not the {width} bits that it measures. Are the results in the order "
            "of plan.json, and is each of all its registers?"
        )
    return bits
