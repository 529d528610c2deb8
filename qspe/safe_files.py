"""Writing so that a crash leaves no half of a file."""

import os
import shutil
from pathlib import Path


def write_bytes(path: Path, data: bytes) -> None:
    """Replace a file at once: a crash leaves the old one or the new one."""
    partial = path.with_name(f".{path.name}.partial")
    with partial.open("wb") as file:
        if path.exists():
            shutil.copymode(path, partial)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    move(partial, path)


def move(source: Path, target: Path) -> None:
    source.replace(target)
    if os.name == "posix":
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
