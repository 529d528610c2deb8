"""How the commands and the report show an experiment's rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import datetime
from math import floor, hypot, log10
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from qspe.schemas.records import Row
from qspe.schemas.results import BAD
from qspe_core.counts import Count
from qspe_core.designs.base import Design

if TYPE_CHECKING:
    from qspe.schemas.config import Config
    from qspe_core.designs.forecast import Forecast


class Quantity(NamedTuple):
    """A column, or a key of `shown`, as the report has it: times `scale`, in `unit`.

    The map's colours go both ways if it is `signed`, and reach at least `least_range`.
    A pair's page puts its qubits' names for "the first qubit" and "the second qubit" in `name`.
    """

    key: str
    name: str
    unit: str = ""
    scale: float = 1
    note: str = ""
    signed: bool = False
    least_range: float = 0


class Change(NamedTuple):
    size: float
    std: float

    @property
    def sigmas(self) -> float:
        return abs(self.size) / self.std


class Display:
    #: What one of its rows is called, and the word that sets its pairs apart from the chip's own.
    noun: ClassVar[str]
    tag: ClassVar[str] = ""
    #: Of one that only adds to a row: the code that flags the row if it fails, and a sentence.
    failure: ClassVar[tuple[str, str]]
    #: The columns that `history` and `diff` follow, each with a `_std` and among the `tiles`.
    #: The first is the headline.
    headings: ClassVar[Mapping[str, str]]
    #: What the report's map and table offer, and what the page of one pair lists.
    mapped: ClassVar[Sequence[Quantity]] = ()
    tiles: ClassVar[Sequence[Quantity]] = ()

    def label(self, pair: object) -> str:
        """A pair's name among those of every experiment."""
        return f"{self.tag}-{pair}" if self.tag else str(pair)

    def digits(self, name: str) -> str:
        """The format of one of the `headings`."""
        return ".5f"

    def known(self, row: Row) -> list[str]:
        """Those of the `headings` that the row determines."""
        return [name for name in self.headings if row.get(name) is not None]

    def beside_the_point(self, row: Row) -> list[str]:
        """Those of the `headings` that mean nothing for the row's gate. The report omits them."""
        return []

    def differences(self, old: Row, new: Row) -> dict[str, float]:
        """New minus old, for the `headings` that both have."""
        both = [name for name in self.headings if None not in (old.get(name), new.get(name))]
        return {name: new[name] - old[name] for name in both}

    def changes(self, old: Row, new: Row) -> dict[str, Change]:
        """None, from one gate to another."""
        if old["gate"] != new["gate"]:
            return {}
        return {
            name: Change(size, hypot(old[f"{name}_std"] or 0, new[f"{name}_std"] or 0))
            for name, size in self.differences(old, new).items()
        }

    def concise(self, row: Row, name: str) -> str:
        """As 0.0530(14), with the error in the last digits."""
        if " ± " not in (text := self.value(row, name)):
            return text
        std = row[f"{name}_std"]
        places = min(max(1 - floor(log10(std)), 0), 5 if name == "theta" else 4) if std else 4
        pad = " " * (name not in ("theta", "phi") and row[name] >= 0)
        return f"{pad}{row[name]:.{places}f}({max(round(std * 10**places), 1)})"

    def value(self, row: Row, name: str) -> str:
        if name not in self.known(row):
            return "not determined" if row.get("measured_at") else ""
        digits = self.digits(name)
        return f"{row[name]:{digits}} ± {row[f'{name}_std']:{digits}}"

    def headline(self, row: Row) -> tuple[str, str]:
        """The heading and the text of a row's value in a summary."""
        name, heading = next(iter(self.headings.items()))
        return heading, self.value(row, name)

    def time_of(self, row: Row, name: str) -> datetime:
        """When this column, or this key of `shown`, was measured."""
        return row["measured_at"]

    def if_older(self, row: Row, name: str) -> list[str]:
        """A remark, if this column is from an earlier run than the row."""
        if row[name] is None or (time := self.time_of(row, name)) >= row["measured_at"]:
            return []
        return [f"Its {self.noun} is from an earlier run, at {time:%F %R} UTC."]

    def severity(self, row: Row) -> float:
        """Among rows of one status, the largest comes first."""
        return 0

    def worth_listing(self, rows: Sequence[Row]) -> list[Row]:
        """The rows that a summary names, in order."""
        bad = [row for row in rows if row["status"] in BAD]
        return sorted(bad, key=lambda row: (BAD.index(row["status"]), -self.severity(row)))

    def budget(self, row: Row) -> list[tuple[str, float | None]]:
        """The named parts of a row's infidelity, always in one order; None if not measured."""
        return []

    def remarks(self, row: Row) -> list[str]:
        """Sentences that go with a row's values."""
        return []

    def notes(self, rows: Sequence[Row]) -> list[str]:
        """Sentences that go with a whole table."""
        return []

    def shown(self, row: Row, changes: Mapping[str, Change]) -> Row:
        """Further values for its quantities, given the changes since the last publication."""
        return {}

    def followed(self, row: Row) -> dict[str, float]:
        """Those of the `shown` values that have a history, from a row that may be the history's."""
        return {}

    def plots(self, counts: Sequence[Count], details: Mapping[str, list[Row]], gate: str) -> Row:
        """The data of a pair's plots, from its counts, if they are kept, and its rows by table.

        Under the key "plots" the page draws any list of {title, xLabel, yLabel, layers}, where a
        layer has `points` as [x, y, error]. A `caption` is optional, and so are `names` for the
        layers' `series`.
        """
        return {}

    def forecast(self, design: Design) -> Forecast:
        """What its design would spend and count on a typical pair."""
        from qspe_core.designs.forecast import forecast

        return forecast(design)

    def precision(self, forecast: Forecast, config: Config) -> tuple[str, dict[str, float]]:
        """What `qspe plan` expects of it, in words and as further figures."""
        return "not forecast", {}
