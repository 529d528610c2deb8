"""The words of a counts file's `prep` column, and the circuits that they stand for."""

from math import pi

from qspe_core.preparation import (
    BASIS_PREPS,
    BELL_PHASES,
    RAMSEY_PREPS,
    bell_state,
    equator_measurement,
    product_state,
)
from qspe_core.trains import Cycle, Train

#: A spreadsheet would take a leading + for a formula, so p stands for |+⟩.
RAMSEY = {
    f"ramsey_{prep.replace('+', 'p')}_{basis}": product_state("ramsey", prep)._replace(
        final=equator_measurement(azimuth, azimuth)
    )
    for prep in RAMSEY_PREPS
    for basis, azimuth in (("x", 0.0), ("y", pi / 2))
}
WORDS = (*BELL_PHASES, *BASIS_PREPS, *RAMSEY)
#: The same state, when the qubits are named in the other order.
MIRRORED = {
    "plus_i": "minus_i",
    "minus_i": "plus_i",
    "basis_01": "basis_10",
    "basis_10": "basis_01",
}


def to_setting(word: str, depth: int, omega: float, planned_gate: str | None) -> Train:
    """With `planned_gate` the state was made by `qspe plan`'s circuit; without, in any way."""
    if word in RAMSEY:
        state = RAMSEY[word]
    elif word in BASIS_PREPS:
        state = product_state("decay" if depth else "readout", word)
    else:
        state = bell_state(planned_gate, word) if planned_gate else Train("qspe", word, None)
    return state._replace(depth=depth, omega=omega if depth else 0.0)


def to_word(setting: Train) -> str:
    """A circuit that has no word gets one that no import takes without its recipe."""
    bare = setting._replace(depth=0, omega=0.0, cycle=Cycle())
    if setting.prep in WORDS:
        return setting.prep
    return next((word for word, state in RAMSEY.items() if state == bare), setting.kind)
