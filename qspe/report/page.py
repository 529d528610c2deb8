"""Putting the page together."""

from collections import Counter
from functools import partial

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from qspe.experiments import TABLES
from qspe.queries.answers import answers
from qspe.queries.trends import trends_of
from qspe.report import findings, provenance
from qspe.report.data import page_data
from qspe.report.source import FinishedRun
from qspe.schemas.qubits import SHOWN, shown
from qspe.schemas.results import STATUSES
from qspe_core.gates import gate_title
from qspe_core.jumps import SIGNIFICANT_STDS


def template(name: str) -> Template:
    environment = Environment(
        loader=PackageLoader("qspe.report", "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["in_page_units"] = findings.in_page_units
    return environment.get_template(name)


def render(run: FinishedRun) -> str:
    concerns = findings.concerns(run.after)
    # They end at the store's last publication, so an older page has none.
    is_current = run.store and run.snapshot and run.snapshot == run.store.current()
    trends = trends_of(run.store) if run.store and is_current else None
    return template("page.html").render(
        trends=trends and (trends["since"], answers(trends)),
        run=run,
        gate=", ".join(map(gate_title, run.gates)),
        verdict=findings.verdict(run),
        caveats=findings.caveats(run),
        tallies={table: _tally(run, table) for table in TABLES},
        concerns=concerns,
        bad=len({key for concern in concerns for key in concern.rows}),
        rerun=partial(findings.rerun_command, run),
        retune=findings.retune_command(run),
        status_changes=findings.status_changes(run),
        moves=findings.largest_moves(run),
        significant=SIGNIFICANT_STDS,
        experiments={name: table.display for name, table in TABLES.items()},
        qubit_figures=SHOWN,
        shown=shown,
        checks=run.table("checks"),
        facts=provenance.facts(run),
        configuration=provenance.configuration(run),
        # Elements name a pair by its place in the data, so that no name is ever an id or a link.
        places={key: place for place, key in enumerate(run.after)},
        data=page_data(run, concerns),
    )


def _tally(run: FinishedRun, table: str) -> dict[str, int]:
    counts = Counter(row["status"] for key, row in run.after.items() if key[0] == table)
    return {status: counts[status] for status in STATUSES if counts[status]}
