"""Whether the embedded server can keep its records in the user's database."""

import sqlite3
from contextlib import closing
from pathlib import Path

import prefect

_BUSY_SECONDS = 5
#: A larger one takes too long to read through at each start.
_MOST_BYTES_CHECKED = 200_000_000


def objection(path: Path) -> str | None:
    """Why this SQLite file must be left alone, if it must."""
    if not path.exists():
        return None
    try:
        with closing(sqlite3.connect(path, timeout=_BUSY_SECONDS)) as database:
            database.execute("begin immediate")
            database.rollback()
            small = path.stat().st_size < _MOST_BYTES_CHECKED
            if small and database.execute("pragma quick_check(1)").fetchone() != ("ok",):
                return "is damaged"
            if not database.execute(
                "select 1 from sqlite_master where name = 'alembic_version'"
            ).fetchone():
                return None
            revisions = [
                name for (name,) in database.execute("select version_num from alembic_version")
            ]
    except sqlite3.Error as error:
        return "is locked" if "locked" in str(error) else f"cannot be used ({error})"
    # Migrations are named by date and revision. A migration would shut the other version out.
    scripts = Path(prefect.__file__).parent.glob(
        "server/database/_migrations/versions/sqlite/2*.py"
    )
    newest = max((script.name for script in scripts), default=None)
    if newest and not all(revision in newest for revision in revisions):
        return "is of another version of Prefect"
    return None
