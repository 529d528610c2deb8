"""The manual's tables of columns, from the records.

To rewrite them: python -m tests.manual_tables
"""

import re
from itertools import groupby
from pathlib import Path

from qspe.experiments import TABLES
from qspe.store.tables import columns_of

PAGE = Path(__file__).parents[1] / "docs" / "tables.md"
_BLOCK = re.compile(r"(<!-- columns of (\w+) -->\n)(?:\|.*\n)*")


def table(name):
    """A later experiment's leaves out what it has in common with the first."""
    first = next(iter(TABLES))
    common = columns_of(first) if name in TABLES and name != first else ()
    own = [each for each in columns_of(name) if each.stored and each not in common]
    if name == "measurements":
        own = own[:6]  # The others are those of the tables.
    rows = [
        f"| {', '.join(f'`{each.name}`' for each in alike)} | {doc} |\n"
        for doc, alike in groupby(own, key=lambda each: each.doc)
    ]
    return "".join(["| Columns | Meaning |\n|---|---|\n", *rows])


def current(text):
    return _BLOCK.sub(lambda match: match[1] + table(match[2]), text)


if __name__ == "__main__":
    PAGE.write_text(current(PAGE.read_text("utf-8")), "utf-8")
