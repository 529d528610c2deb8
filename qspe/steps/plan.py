"""What a sweep would cost and find. It measures nothing."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING
from warnings import warn

from qspe.device.device import Device
from qspe.device.meter import Tariff
from qspe.experiments import TABLES
from qspe.schemas.config import Config
from qspe.schemas.records import Row
from qspe.steps.costing import Costing, Part
from qspe.steps.job import Pace
from qspe.steps.selection import Selection, in_order, select
from qspe.steps.sizing import cap_of, sized
from qspe.store.layout import Store
from qspe_core.cost import Work
from qspe_core.designs.forecast import Forecast

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Plan:
    """A sweep's `seconds` of device time, its `jobs`, and its `shots` over all pairs.

    `std` has the standard errors to expect of a typical pair's angles. `left_out` names what did
    not fit the cap, and `seconds_left` is the account's quota, if it has one.
    """

    seconds: float
    jobs: int
    shots: int
    std: dict[str, float]
    left_out: list[str]
    seconds_left: float | None
    tariff: Tariff
    rows: dict[str, Row]
    precisions: dict[str, list[str]]

    @property
    def experiments(self) -> pd.DataFrame:
        """One row an experiment."""
        import pandas as pd

        return pd.DataFrame.from_dict(self.rows, orient="index")

    def __repr__(self) -> str:
        theta = f"; θ ±{self.std['theta']:.1e}" if self.std else ""
        return f"<Plan: {self.seconds:.0f} s in {self.jobs} jobs; {self.shots:,} shots{theta}>"


def selected(config: Config, device: Device, named: list[str] | None) -> list[Selection]:
    return in_order(select(config, device.couplers, named), device, warn)


def plan_of(
    device: Device,
    selections: Sequence[Selection],
    store: Store | None,
    seconds: float | None,
    one_round: bool = False,
) -> Plan:
    config, link = device.configured(), device.link()
    tariff, costing = link.meter.tariff, Costing(device, link, store)

    def parts(own: Config, pace: Pace) -> list[Part]:
        return costing.sweep(selections, own, pace._replace(written=one_round))

    found = sized("sweep", config, cap_of(config, seconds), tariff, parts)
    rows, precisions = dict[str, Row](), defaultdict[str, list[str]](list)
    gates = {part.gate for part in found.parts}
    for part in found.parts:
        text, stds = _precision(part, found.config)
        if (text := f"{part.gate}: " * (len(gates) > 1) + text) not in precisions[part.name]:
            precisions[part.name].append(text)
        pairs, row = sum(map(len, part.layers)), rows.setdefault(part.name, {})
        totals = {
            "pairs": pairs,
            "layers": [list(map(str, layer)) for layer in part.layers],
            "calls": part.work.calls,
            "circuits": part.work.circuits,
            "shots": part.shots_per_pair * pairs,
            "device_seconds": tariff.cost.of(part.work),
        }
        row |= {k: row[k] + x if k in row else x for k, x in totals.items()}
        worst = {"shots_per_pair": part.shots_per_pair, **stds}
        row |= {k: max(filter(None, (x, row.get(k))), default=x) for k, x in worst.items()}
    work = Work.total(part.work for part in found.parts)
    std = {k.removesuffix("_std"): x for k, x in rows.get("gates", {}).items() if "_std" in k}
    shots, left = sum(row["shots"] for row in rows.values()), device.seconds_left()
    head = tariff.cost.of(work), work.calls, shots, std, list(found.left_out), left
    return Plan(*head, tariff, rows, dict(precisions))


def _precision(part: Part, config: Config) -> tuple[str, dict[str, float]]:
    if not isinstance(source := part.source, Forecast):
        assert source
        std = source.typical_std
        return f"each phase of a qubit about ±{std:.1e}", {"phase_std": std}
    (own,) = (t.experiments[part.name] for t in TABLES.values() if part.name in t.experiments)
    return own.display.precision(source, config.for_gate(part.gate))
