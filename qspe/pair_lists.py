"""The pairs that a user names."""

import re
from collections.abc import Iterable
from typing import Any

from qspe.errors import UsageError
from qspe_core.pairs import Pair

#: Names of pairs, or pairs of Cirq's qubits.
PairsGiven = str | Iterable[str | tuple[Any, Any]] | None


def pair_names(pairs: PairsGiven) -> list[str] | None:
    """In their standard spelling. A comma inside parentheses is part of a qubit's name."""
    if pairs is None:
        return None
    found = []
    try:
        for each in [pairs] if isinstance(pairs, str) else pairs:
            if isinstance(each, str | Pair):
                found += [Pair.parse(n) for n in re.split(r",(?![^()]*\))", str(each)) if n.strip()]
            else:
                found.append(Pair.of(*each))
    except ValueError as error:
        raise UsageError(str(error)) from None
    except TypeError:
        raise UsageError("pairs is a list of names like q3_6-q3_7, or of two qubits each") from None
    if not found:
        raise UsageError("the list of pairs names no pair")
    return list(dict.fromkeys(map(str, found)))
