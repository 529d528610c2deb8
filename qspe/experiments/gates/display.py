"""How the commands and the report show a gate's row."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, ClassVar

from qspe.experiments.display import Change, Quantity
from qspe.experiments.gates.result import angle_figures, known_angles, to_reading
from qspe.experiments.trains.display import QUALITY_TILES, TrainDisplay, forecast_stds, upper_limit
from qspe.schemas.records import Row
from qspe_core import jumps
from qspe_core.compensation import needed_angles, retune_error
from qspe_core.counts import Count
from qspe_core.gates import ANGLES, SYMBOLS, Measured, nominal_angles, swaps, wrap

if TYPE_CHECKING:
    from qspe.schemas.config import Config
    from qspe_core.designs.forecast import Forecast

_BY_Z = "Z rotations can remove it."
_MEANINGS = (
    "The swap angle.",
    f"The difference of the qubits' phases. {_BY_Z}",
    "The phase of the swap, which matters only as far as the gate swaps.",
    f"The qubits' common phase. {_BY_Z}",
    "The conditional phase.",
)


class GatesDisplay(TrainDisplay):
    noun = "pair"
    headings: ClassVar[Mapping[str, str]] = SYMBOLS
    mapped = (
        Quantity(
            "gate_error",
            "Gate error",
            "%",
            100,
            "The average infidelity to the nominal gate, with leakage where that is measured.",
        ),
        Quantity("left_error", "After Z", "%", 100, "The gate error that compensation leaves."),
        *(
            Quantity(f"{angle}_offset", f"{SYMBOLS[angle]} − nominal", "mrad", 1e3, meaning, True)
            for angle, meaning in zip(ANGLES, _MEANINGS, strict=True)
        ),
        Quantity(
            "depolarizing_rate",
            "Depolarizing rate",
            "%",
            100,
            "Per cycle of gate and one moment. Relaxation and dephasing are not in it.",
        ),
        Quantity(
            "theta_change", "Change of θ", "mrad", 1e3, "Since the previous publication.", True
        ),
        Quantity(
            "largest_change",
            "Largest change",
            "σ",
            note="Of any angle since the previous publication. Chance alone gives up to about 3σ.",
            least_range=5,
        ),
    )
    tiles = (
        *(Quantity(angle, symbol, "mrad", 1e3) for angle, symbol in SYMBOLS.items()),
        Quantity("gate_error", "Gate error", "%", 100),
        Quantity("left_error", "After Z", "%", 100),
        Quantity("compensable_error", "Removable by Z", "%", 100),
        Quantity("retune_error", "Needing a retune", "%", 100),
        Quantity("incoherent_error", "From noise", "%", 100),
        Quantity("depolarizing_rate", "Depolarizing rate", "%", 100),
        Quantity("zeta_drift", "Drift of ζ, RMS", "mrad", 1e3),
        *QUALITY_TILES,
    )

    def known(self, row: Row) -> list[str]:
        return known_angles(row)

    def beside_the_point(self, row: Row) -> list[str]:
        return [] if swaps(row["gate"]) else ["chi"]

    def differences(self, old: Row, new: Row) -> dict[str, float]:
        """Whichever name of its unitary each row uses."""
        nominal = nominal_angles(new["gate"])
        change = jumps.change(to_reading(old, nominal), to_reading(new, nominal)).angles
        return {name: getattr(change, name) for name in super().differences(old, new)}

    def time_of(self, row: Row, name: str) -> datetime:
        name = name.removesuffix("_offset")
        drifts = name in ("zeta", "gamma", "z_a", "z_b", "gate_error")
        drifts |= name == "chi" and swaps(row["gate"])
        return (drifts and row["phases_measured_at"]) or row["measured_at"]

    def headline(self, row: Row) -> tuple[str, str]:
        """The angle that it is flagged for, or else its error."""
        for angle in (code.partition("_")[0] for code in row["reason_codes"]):
            if angle in self.known(row):
                return "figure", f"{SYMBOLS[angle]} {self.value(row, angle)}"
        return "figure", f"error {row['gate_error']:.2%}" if row["gate_error"] else ""

    def severity(self, row: Row) -> float:
        return row.get("gate_error") or 0

    def remarks(self, row: Row) -> list[str]:
        remarks = []
        if most := upper_limit(row):
            remarks.append(f"No swap stands clear of the noise: θ is under {1e3 * most:.2g} mrad.")
        if (time := self.time_of(row, "zeta")) != row["measured_at"]:
            remarks.append(f"ζ and γ are from a refresh at {time:%Y-%m-%d %H:%M} UTC.")
        return remarks

    def budget(self, row: Row) -> list[tuple[str, float | None]]:
        if row["gate_error"] is None:
            return []
        nominal, leaked = nominal_angles(row["gate"]), (row["leakage"] or 0) / 4
        of_theta = retune_error(nominal._replace(theta=row["theta"]), row["gate"])
        return [
            ("removable by Z", row["compensable_error"]),
            ("from θ", of_theta),
            ("from φ", max(row["retune_error"] - leaked - of_theta, 0)),
            ("from leakage", None if row["leakage"] is None else leaked),
            ("from noise", row["incoherent_error"]),
        ]

    def notes(self, rows: Sequence[Row]) -> list[str]:
        lacks = Counter(
            (row["gate"], tuple(angle for angle in ANGLES if row.get(angle) is None))
            for row in rows
            if row.get("measured_at")
        )
        return [_lack(gate, missing, count) for (gate, missing), count in lacks.items() if missing]

    def shown(self, row: Row, changes: Mapping[str, Change]) -> Row:
        found = super().shown(row, changes) | {"zeta_drift": row["zeta_drift"] or None}
        found |= self.followed(row)
        for angle in [a for a in known_angles(row) if a not in self.beside_the_point(row)]:
            found[f"{angle}_offset"] = wrap(
                row[angle] - getattr(nominal_angles(row["gate"]), angle)
            )
            found[f"{angle}_offset_std"] = row[f"{angle}_std"]
        if "theta" in changes:
            found["theta_change"], found["theta_change_std"] = changes["theta"]
        return found | {"largest_change": max((c.sigmas for c in changes.values()), default=None)}

    def followed(self, row: Row) -> dict[str, float]:
        if row["gate_error"] is None:
            return {}
        if "compensable_error" not in row:  # The history lacks it, and has the angles that give it.
            reading = to_reading(row, nominal_angles(row["gate"]))
            row = row | {
                "compensable_error": angle_figures(*reading, row["gate"], Measured(0, 0))[
                    "compensable_error"
                ]
            }
        return {"left_error": row["gate_error"] - row["compensable_error"]}

    def plots(self, counts: Sequence[Count], details: Mapping[str, list[Row]], gate: str) -> Row:
        decay = [(row["depth"], row["fidelity"], row["fidelity_std"]) for row in details["depths"]]
        return self._evidence(counts, details["fits"], gate) | {"decay": decay or None}

    def precision(self, forecast: Forecast, config: Config) -> tuple[str, dict[str, float]]:
        stds = zip(SYMBOLS.values(), forecast.std, strict=True)
        return ", ".join(
            f"{s} ±{x:.1e}" if x < 1 else f"{s} not determined" for s, x in stds
        ), forecast_stds(forecast)


def _lack(gate: str, missing: Sequence[str], count: int) -> str:
    """What follows for pairs whose counts leave these angles null."""
    if missing == ("gamma", "phi"):
        return (
            f"Pairs without Ramsey circuits: {count}. Their γ and φ are null, so they cannot be "
            "compensated, and their θ assumes a typical dephasing."
        )
    if {"zeta", "chi", "gamma", "phi"}.issubset(missing):
        theta = "They show no peak, so θ is null too. " * ("theta" in missing)
        return (
            f"Pairs without Ramsey circuits: {count}. Their phases are null, so they cannot be "
            f"compensated. {theta or 'Their θ assumes a typical dephasing.'}".strip()
        )
    names = " or ".join(SYMBOLS[angle] for angle in missing)
    unchecked = " or ".join(SYMBOLS[angle] for angle in missing if angle in ("theta", "phi"))
    verb = "cannot" if set(missing).intersection(needed_angles(gate)) else "can still"
    return (
        f"Pairs whose circuits do not determine {names}: {count}. They {verb} be compensated."
        + f" No limit on {unchecked} was checked." * bool(unchecked)
    )
