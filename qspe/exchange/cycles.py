"""How the rows of a counts file repeat the gate: as a plan's `cycle` column says, or as follows."""

from collections.abc import Sequence

from qspe.errors import suggestion
from qspe.exchange.truncation import Entry
from qspe_core.gates import swaps
from qspe_core.trains import CUSTOM, Cycle, Filler, Train

_FILLERS: tuple[Filler, ...] = ("z", "pulses", "idle", "echo")


def to_word(cycle: Cycle) -> str:
    return "tagged_" * cycle.tagged + cycle.filler


_WORDS = {to_word(cycle): cycle for f in _FILLERS for cycle in (Cycle(f), Cycle(f, tagged=True))}


def stated_cycle(row: dict[str, str], omega: float) -> Cycle | None:
    """Outside a plan, a lab's own column `cycle` may hold anything, so only our words count."""
    text = row.get("cycle", "")
    cycle = _WORDS.get(text.lower())
    if text and not cycle and row.get("planned_gate"):
        hint = suggestion(text[:60], _WORDS) or "; keep the word that `qspe plan` wrote"
        raise ValueError(f"cycle is {text[:60]!r}{hint}")
    if omega and cycle and not cycle.turns:
        raise ValueError(f"cycle is {text}, which has no Z, and omega is not 0")
    return cycle


def with_cycles(
    entries: Sequence[Entry], gate: str, frames: str, physical_z: bool | None
) -> list[Entry]:
    """One pair's rows with their cycles. A custom row that scans ω and ends there becomes "qspe".

    A gate that is meant to swap works only in matched frames.
    """
    trains = [s for e in entries if (s := e.setting).depth]
    scans = {_scan(setting) for setting in trains if setting.omega}
    # These cannot tell ζ from the frames' step, so ζ is the peak's place.
    papers_alone = not any(setting.prep == CUSTOM or setting.final for setting in trains)
    any_tagged = any(entry.planned and entry.planned.tagged for entry in entries)

    def complete(entry: Entry) -> Train:
        setting = entry.setting
        if not (setting.depth or entry.planned):
            return setting
        turns = entry.has_omega and _scan(setting) in scans
        filler, tagged, _ = entry.planned or Cycle("z" if turns else "idle")
        # A plan asks for a Z only where it was told that the Z is real.
        real = bool(entry.planned) if physical_z is None else physical_z
        if filler == "z" and not swaps(gate) and not real:
            filler = "unproven_z"
        promised = frames == "shared" and (tagged or not any_tagged)
        if turns and setting.prep == CUSTOM and setting.final is None:
            setting = setting._replace(kind="qspe")
        return setting._replace(
            cycle=Cycle(filler, tagged, shared=swaps(gate) or promised or papers_alone)
        )

    return [entry._replace(setting=complete(entry)) for entry in entries]


def _scan(setting: Train) -> tuple[int, tuple[float, ...] | None] | None:
    """What the rows of one scan of ω have in common. Rows named by `prep` all have one cycle."""
    if setting.prep != CUSTOM:
        return None
    # Not the final axes, which follow ω in a pair that is named in reverse.
    return setting.depth, setting.final and setting.final[::2]
