"""Text files as editors and spreadsheets really save and read them."""

import re
from itertools import islice
from pathlib import Path

from charset_normalizer import from_bytes

from qspe.errors import UsageError

#: What surrounds a block that was copied from a chat or a README.
FENCE = re.compile("```|~~~")
#: By rank, since almost any bytes are some text in the later ones.
_ENCODINGS = {"utf_8": 0, "utf_16": 0, "utf_32": 0, "cp1252": 1, "utf_16_le": 2, "utf_16_be": 2}


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise UsageError(f"{path} is larger than the limit of {max_bytes // 10**6} MB")
    return data


def decode(data: bytes, path: Path) -> str:
    """The text, with every line ending as a newline."""
    # The library would refuse a table of numbers as too disorderly, but for the threshold.
    found = from_bytes(data, cp_isolation=[*_ENCODINGS], threshold=2.5)
    if not (
        readings := [x for x in found if _ENCODINGS[x.encoding] < 2 or str(x).splitlines()[1:]]
    ):
        raise UsageError(f"{path} is not text, or is cut off; save it as UTF-8")
    text = str(min(readings, key=lambda reading: (_ENCODINGS[reading.encoding], reading.chaos)))
    return text.replace("\r\n", "\n").replace("\r", "\n")


def fence_advice(text: str, first_line: int = 1) -> str:
    """Names the first two Markdown fences, if there is one from `first_line` on."""
    fences = re.finditer(rf"^[^\w\n#`~]*(?:{FENCE.pattern})", text, re.MULTILINE)
    lines = [text.count("\n", 0, fence.start()) + 1 for fence in islice(fences, 2)]
    if not lines or lines[-1] < first_line:
        return ""
    places = " and ".join(f"line {line}" for line in lines)
    return f"A Markdown fence is on {places}; keep only what it encloses."


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet does not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
