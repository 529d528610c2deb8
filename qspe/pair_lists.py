"""The pairs that a user names."""

import re
from collections.abc import Iterable
from typing import Any

from qspe.errors import UsageError
from qspe_core.pairs import Pair

#: Names of pairs, or pairs of Cirq's qubits.
PairsGiven = str | Iterable[str | tuple[Any, Any]] | None


def typed_pairs(pairs: PairsGiven) -> list[str] | None:
    """Each as it was typed. A comma inside parentheses is part of a qubit's name."""
    if pairs is None:
        return None
    found = []
    try:
        for each in [pairs] if isinstance(pairs, str) else pairs:
            if isinstance(each, str | Pair):
                found += [name for name in re.split(r",(?![^()]*\))", str(each)) if name.strip()]
            else:
                a, b = each
                found.append(f"{a}-{b}")
    except (TypeError, ValueError):
        raise UsageError("pairs is a list of names like q3_6-q3_7, or of two qubits each") from None
    if not found:
        raise UsageError("the list of pairs names no pair")
    return found


def pair_names(pairs: PairsGiven, named: bool = False) -> list[str] | None:
    """In their standard spelling, or with `named` in the lab's."""
    try:
        found = [str(Pair.parse(name, named)) for name in typed_pairs(pairs) or ()]
    except ValueError as error:
        raise UsageError(str(error)) from None
    return list(dict.fromkeys(found)) or None
