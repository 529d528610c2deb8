"""What a pair's page says of its proof, and of the Zs that were applied."""

from collections.abc import Sequence
from datetime import datetime

from qspe.schemas.records import Row


def proof_remarks(proofs: Sequence[Row], manifest: Row) -> list[str]:
    time, found = datetime.fromisoformat(manifest["started_at"]), []
    for row in proofs:
        found.append(f"Proof at {time:%F %R} UTC: {row['verdict']}.")
        if row["error_plain"] is not None:
            found[-1] += (
                " The error a cycle is {error_plain:.2%} plain and {error_compensated:.2%} "
                "compensated, of which {incoherent:.2%} ± {incoherent_std:.2%} is noise. "
                "Randomized circuits give {xeb_plain:.2%} ± {xeb_plain_std:.2%} and "
                "{xeb_compensated:.2%} ± {xeb_compensated_std:.2%}."
            ).format_map(row)
    return found


def addition_remarks(additions: Sequence[Row]) -> list[str]:
    return [
        f"A Z of {row['angle']:+.4f} rad on {row['qubit']}: {row['outcome']}. {row['reason']}"
        for row in additions
    ]
