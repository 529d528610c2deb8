"""How large a table may be. A small file can stand for a vast one, so bytes are not enough."""

from pathlib import Path
from typing import NamedTuple

from qspe.errors import UsageError

MAX_BYTES = 100_000_000


class SizeLimit(NamedTuple):
    most: int
    unit: str

    def error(self, place: Path | str) -> UsageError:
        return UsageError(f"{place} has more than the limit of {self.most:,} {self.unit}")

    def check(self, place: Path | str, amount: int) -> None:
        if amount > self.most:
            raise self.error(place)


ROWS = SizeLimit(1_000_000, "rows")
#: A spreadsheet may save all of its 16,384 columns.
COLUMNS = SizeLimit(20_000, "columns")
SEPARATORS = SizeLimit(30_000_000, "separators")
ROW_LENGTH = SizeLimit(1_000_000, "characters in a row")
#: That of the csv module.
CELL_LENGTH = SizeLimit(131_072, "characters in a cell")

UNPACKED = SizeLimit(MAX_BYTES, "bytes when unpacked")
FOOTER = SizeLimit(10_000_000, "bytes in its footer")
