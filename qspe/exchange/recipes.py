"""A plan's `recipe` column: a circuit's exact pulses, so that no later design changes its rows."""

from qspe.exchange import cells
from qspe.schemas.fields import MAX_DEPTH
from qspe.schemas.records import Row
from qspe.store import upgrade
from qspe_core.circuits import Circuit
from qspe_core.counts import Setting
from qspe_core.preparation import BASIS_PREPS, RAMSEY_PREPS
from qspe_core.trains import Train

_PULSES = ("first", "second", "final")
#: The kinds of circuit that are no trains. Each is named after its experiment.
_FURTHER = ("timing", "leakage")
_KINDS = ("readout", "ramsey", "qspe", "peak", "population", "decay", *_FURTHER)
_PREPS = {"readout": BASIS_PREPS, "timing": RAMSEY_PREPS, "leakage": BASIS_PREPS[3:]}


def to_recipe(setting: Setting | Train) -> str:
    """Like `ramsey +0 first=1.57:1.57:0.0:1.57 phase=0.0`, which a spreadsheet leaves alone."""
    if not isinstance(setting, Train):
        return f"{setting.kind} {setting.prep} {setting.circuit}"
    rotations = [
        f"{name}={':'.join(repr(float(angle)) for angle in pulses)}"
        for name in _PULSES
        if (pulses := getattr(setting, name))
    ]
    return " ".join([setting.kind, setting.prep, *rotations, f"phase={float(setting.phase)!r}"])


def is_needed(row: dict[str, str]) -> bool:
    """Whether a row is of a plan with recipes. There, a circuit without a word has its kind."""
    wordless = row.get("prep", "").lower() in _KINDS
    return bool(row.get("planned_gate") and (wordless or row.get("recipe")))


def from_recipe(text: str, depth: int, omega: float, cycle: str) -> Setting | Train:
    """A train's own cycle is left for `cycles` to fill in."""
    try:
        kind, prep, rest = " ".join(text.lower().split()).split(" ", 2)
        if kind not in _KINDS or prep not in _PREPS.get(kind, [prep]):
            raise ValueError
        if "=" not in rest:
            if kind in _FURTHER and (circuit := Circuit.parse(rest)).depth == depth <= MAX_DEPTH:
                return Setting(kind, prep, circuit)
            raise ValueError
        parts: Row = {"kind": kind, "prep": prep, "depth": depth, "omega": omega if depth else 0.0}
        for name, numbers in (part.split("=") for part in rest.split()):
            values = [cells.real(name, number) for number in numbers.split(":")]
            if len(values) != _sizes(kind)[name]:
                raise ValueError
            parts[name] = values if name in _PULSES else values[0]
        if "phase" not in parts or (kind in _FURTHER and "first" not in parts):
            raise ValueError
        return upgrade.setting(parts | {"filler": cycle} if kind in _FURTHER else parts)
    except (ValueError, KeyError):
        raise ValueError(f"recipe is {text[:60]!r}; keep it as `qspe plan` wrote it") from None


def _sizes(kind: str) -> dict[str, int]:
    numbers = ("phase", *upgrade.RECIPE_NUMBERS * (kind in _FURTHER))
    return dict.fromkeys(_PULSES, 4) | dict.fromkeys(numbers, 1)
