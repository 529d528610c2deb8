"""Durable writes and checked reads. Every byte of a store is written here."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from qspe.errors import QspeError
from qspe.schemas.tables import FORMAT_VERSION, SCHEMAS, Row

MANIFEST = "manifest.json"


def write_bytes(path: Path, data: bytes) -> None:
    """Replace a file at once: a crash leaves the old one or the new one."""
    partial = path.with_name(f".{path.name}.partial")
    with partial.open("wb") as file:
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


def write_record(path: Path, record: Mapping[str, Any]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **record}, indent=2, default=str)
    write_bytes(path, f"{text}\n".encode())


def read_record(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
        newer = record["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise QspeError(f"{path} is missing or damaged: {error}") from None
    if newer:
        raise QspeError(
            f"{path} has format version {record['format_version']}, and this qspe reads up to "
            f"{FORMAT_VERSION}; upgrade qspe"
        )
    return record


def encode_table(name: str, rows: Sequence[Row]) -> bytes:
    sink = pa.BufferOutputStream()
    table = pa.Table.from_pylist(list(rows), SCHEMAS[name])
    pq.write_table(table, sink, compression="zstd", write_page_checksum=True)
    return sink.getvalue().to_pybytes()


def write_folder(folder: Path, tables: Mapping[str, Sequence[Row]], manifest: Row) -> None:
    """Tables, and a manifest with their checksums."""
    folder.mkdir(parents=True)
    checksums = {}
    for name, rows in tables.items():
        data = encode_table(name, rows)
        write_bytes(folder / f"{name}.parquet", data)
        checksums[f"{name}.parquet"] = hashlib.sha256(data).hexdigest()
    write_record(folder / MANIFEST, {**manifest, "sha256": checksums})


def read_table(folder: Path, name: str) -> pa.Table:
    """A table of a run or a snapshot, if it is what the manifest says it is."""
    path = folder / f"{name}.parquet"
    expected = read_record(folder / MANIFEST).get("sha256", {}).get(path.name)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise QspeError(f"cannot read {path}: {error.strerror}") from None
    if hashlib.sha256(data).hexdigest() != expected:
        raise QspeError(f"{path} is damaged: its checksum is not the one in {MANIFEST}")
    table = pq.ParquetFile(pa.BufferReader(data)).read()
    for field in SCHEMAS[name]:
        if field.name not in table.column_names:  # Written before the column was added.
            table = table.append_column(field, pa.nulls(len(table), field.type))
    return table.select(SCHEMAS[name].names)
