"""A plan's `recipe` column: a circuit's exact pulses, so that no later design changes its rows."""

from typing import Any, get_args

from qspe.exchange import cells
from qspe_core.counts import Kind, Pulses, Setting
from qspe_core.preparation import BASIS_PREPS, RAMSEY_PREPS

_PULSES = ("first", "second", "final")
_OPTIONAL = {"wait_ns": float, "gap_ns": float, "paired": bool}


def to_recipe(setting: Setting) -> str:
    """Like `ramsey +0 first=1.57:1.57:0.0:1.57 phase=0.0`, which a spreadsheet leaves alone."""
    rotations = [
        f"{name}={':'.join(repr(float(angle)) for angle in pulses)}"
        for name in _PULSES
        if (pulses := getattr(setting, name))
    ]
    times = [f"{name}={float(x)!r}" for name in _OPTIONAL if (x := getattr(setting, name))]
    phase = f"phase={float(setting.phase)!r}"
    return " ".join([setting.kind, setting.prep, *rotations, phase, *times])


def is_needed(row: dict[str, str]) -> bool:
    """Whether a row is of a plan with recipes. There, a circuit without a word has its kind."""
    wordless = row.get("prep", "").lower() in get_args(Kind)
    return bool(row.get("planned_gate") and (wordless or row.get("recipe")))


def from_recipe(text: str, depth: int, omega: float) -> Setting:
    damaged = ValueError(f"recipe is {text[:60]!r}; keep it as `qspe plan` wrote it")
    try:
        kind, prep, *parts = text.lower().split()
        given = dict(part.split("=") for part in parts)
        fields: dict[str, Any] = {"kind": kind, "phase": cells.real("phase", given.pop("phase"))}
        for name in set(_PULSES).intersection(given):
            fields[name] = Pulses._make(cells.real(name, n) for n in given.pop(name).split(":"))
        for name in _OPTIONAL.keys() & given.keys():
            fields[name] = _OPTIONAL[name](cells.real(name, given.pop(name)))
        setting = Setting(prep=prep, depth=depth, omega=omega if depth else 0.0, **fields)
    except (ValueError, KeyError, TypeError):
        raise damaged from None
    preps = {"readout": BASIS_PREPS, "timing": RAMSEY_PREPS, "leakage": BASIS_PREPS[3:]}
    if given or kind not in get_args(Kind) or prep not in preps.get(kind, [prep]):
        raise damaged
    return setting
