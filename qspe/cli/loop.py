"""What `qspe prove` and `qspe apply` print."""

from collections import Counter, defaultdict
from math import hypot
from statistics import fmean

from qspe.cli.terminal import say, say_table
from qspe.schemas.records import Row

_SHOWN = 20


def say_proofs(rows: list[Row]) -> None:
    """From the rows of `proofs.parquet`."""
    order = "contradicted", "unproven", "confirmed"
    rows = sorted(rows, key=lambda r: (order.index(r["verdict"]), -(r["error_compensated"] or 0)))
    errors = "error_plain", "error_compensated", "error_predicted"
    lines = [[r["pair"], r["verdict"], *(_share(r[name]) for name in errors)] for r in rows]
    shown = max(_SHOWN, sum(row["verdict"] != "confirmed" for row in rows))
    _say_some(["pair", "verdict", "plain", "compensated", "predicted"], lines, shown)
    for row in rows:
        for reason in row["reasons"]:
            say(f"{row['pair']}: {reason}")
    tally = Counter(row["verdict"] for row in rows)
    say("Pairs: " + ", ".join(f"{tally[name]} {name}" for name in order[::-1] if tally[name]) + ".")
    if measured := [row for row in rows if row["verdict"] != "unproven"]:

        def mean(name: str) -> str:
            known = [row[name] for row in measured if row[name] is not None]
            stds = [std for row in measured if (std := row.get(f"{name}_std"))]
            doubt = f" ± {_share(hypot(*stds) / len(stds))}" if stds else ""
            return _share(fmean(known)) + doubt if known else "nothing"

        before, after = mean("error_plain"), mean("error_compensated")
        gain = sum(r["error_plain"] - r["error_compensated"] for r in measured)
        is_clear = abs(gain) > hypot(*(r["incoherent_std"] or 0 for r in measured))
        way = "leaves" if not is_clear else "lowers" if gain > 0 else "raises"
        change = f"from {before} to {after}" if is_clear else f"at about {after}"
        say(f"Compensation {way} the error a cycle {change}. Noise is {mean('incoherent')} of it.")
        for source, plain, compensated in (
            ("The snapshot predicts", "error_predicted_plain", "error_predicted"),
            ("Randomized circuits give", "xeb_plain", "xeb_compensated"),
        ):
            say(f"{source} {mean(plain)} plain, and {mean(compensated)} compensated.")
    if tally["contradicted"]:
        say("The contradicted pairs are flagged, and `qspe rerun` measures them again.")


def say_additions(rows: list[Row]) -> None:
    """From the rows of `additions.parquet`."""
    rows = sorted(rows, key=lambda row: row["outcome"] != "restored")
    lines = [
        [r["pair"], r["qubit"], r["outcome"], *(_angle(r[name]) for name in ("angle", "left"))]
        for r in rows
    ]
    _say_some(["pair", "qubit", "outcome", "added (rad)", "left, roughly"], lines, _SHOWN)
    pairs = defaultdict(set)
    for row in rows:
        pairs[row["outcome"], row["reason"]].add(row["pair"])
    for (outcome, reason), own in pairs.items():
        say(f"Pairs with Zs that are {outcome}: {len(own)}. {reason}".strip())
    if any(row["outcome"] == "kept" and row["sent"] * row["angle"] < 0 for row in rows):
        say("This stack's Zs have the opposite sign to Cirq's, and were given so.")


def _say_some(header: list[str], lines: list[list[str]], most: int) -> None:
    say()
    say_table(header, lines[:most])
    if lines[most:]:
        say(f"  and {len(lines) - most} more; --json has them all")
    say()


def _share(error: float | None) -> str:
    return "" if error is None else f"{error:.2%}"


def _angle(radians: float | None) -> str:
    return "" if radians is None else f"{radians:+.4f}"
