"""`qspe report`."""

import re
from pathlib import Path

from qspe.cli.export import to_json, write_output
from qspe.cli.terminal import complain, say
from qspe.report.page import render
from qspe.report.source import FinishedRun
from qspe.store.layout import Store
from qspe.store.runs import PARTIAL


def report_command(
    path: Path | None, run: str | None, out: Path | None, as_json: bool = False
) -> None:
    store = Store(path)
    found = FinishedRun.find(store, run)
    name = found.state.name if found.state else found.id
    # A folder from elsewhere can give any id, which must not choose where the file goes.
    out = out or Path(f"qspe-report-{re.sub(r'[^A-Za-z0-9-]', '_', name)}.html")
    is_fitted = found.table("fits") or found.manifest["command"] in PARTIAL
    if any((found.counts or {}).values()) and not is_fitted:
        complain("this run stored no fits, so each pair is fitted again for its plots", "note")
    write_output(out, render(found), (found.store or store).root)
    say(to_json({"run_id": found.id, "file": str(out)}) if as_json else f"Wrote {out}")
