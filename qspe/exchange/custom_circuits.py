"""Rows whose circuits a lab chose: any pulses before and after a train of gates."""

from collections.abc import Sequence
from math import pi

from qspe.exchange import preps
from qspe.exchange.pulse_lists import rotation
from qspe.exchange.truncation import Entry
from qspe_core.circuits import Pulses
from qspe_core.gates import wrap
from qspe_core.preparation import BASIS_PREPS, product_state
from qspe_core.trains import CUSTOM, Train

COLUMNS = ("before_a", "before_b", "after_a", "after_b")


def to_setting(row: dict[str, str], depth: int, omega: float) -> Train | None:
    """The row's circuit; None if it has no pulses and leaves all to its `prep`.

    Beside pulses, a `prep` that is not one of our words is the lab's own label.
    """
    if COLUMNS[0] not in row:
        return None
    a, b, end_a, end_b = found = [rotation(column, row[column]) for column in COLUMNS]
    word = row.get("prep", "").lower()
    if word not in ("", CUSTOM) and not any(each.pulses for each in found):
        return None
    first: Pulses | None = Pulses(a.angle, a.axis, b.angle, b.axis)
    if word in BASIS_PREPS and not (a.pulses or b.pulses):
        first = product_state("ramsey", word).first
    if word in preps.WORDS and word != _basis_prep(first):
        raise ValueError(f"it has pulses, and prep is {word}; give only one of the two")
    final = Pulses(end_a.angle, end_a.axis, end_b.angle, end_b.axis)
    return Train(
        "ramsey",
        CUSTOM,
        first,
        depth=depth,
        omega=omega if depth else 0.0,
        final=final if end_a.pulses or end_b.pulses else None,
        lead=max(a.pulses, b.pulses, 1),
    )


def mirrored(setting: Train) -> Train:
    """The same circuit with its qubits named in the other order, and its Z still on qubit a.

    exp(iωZ) on b is exp(−iωZ) on a, and exp(iωZ) on both. The last commutes with the gate, so all
    it does is to turn the axes of the final pulses.
    """

    def swapped(pulses: Pulses | None, turn: float) -> Pulses | None:
        if pulses is None:
            return None
        angle_a, axis_a, angle_b, axis_b = pulses
        if turn:
            axis_a, axis_b = wrap(axis_a + turn), wrap(axis_b + turn)
        return Pulses(angle_b, axis_b, angle_a, axis_a)

    return setting._replace(
        first=swapped(setting.first, 0.0),
        omega=0.0 - setting.omega,
        final=swapped(setting.final, 2 * setting.depth * setting.omega),
    )


def with_readout(entries: Sequence[Entry]) -> list[Entry]:
    """One pair's rows. Those that only make a basis state measure the readout, if all four do."""
    states = [
        _basis_prep(s.first) if not s.depth and s.final is None and s.second is None else None
        for s in (entry.setting for entry in entries)
    ]
    measured = {state for state, entry in zip(states, entries, strict=True) if any(entry.outcomes)}
    if not measured.issuperset(BASIS_PREPS):
        return list(entries)
    return [
        entry._replace(setting=entry.setting._replace(kind="readout", prep=state))
        if state and entry.setting.prep == CUSTOM
        else entry
        for state, entry in zip(states, entries, strict=True)
    ]


def _basis_prep(pulses: Pulses | None) -> str | None:
    if pulses is None or not {pulses.angle_a, pulses.angle_b} <= {0, pi}:
        return None
    return f"basis_{pulses.angle_a / pi:.0f}{pulses.angle_b / pi:.0f}"
