"""Durable writes and checked reads. Every byte of a store is written here."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from qspe.errors import NewerFormat, QspeError
from qspe.experiments import TABLES
from qspe.safe_files import move as move
from qspe.safe_files import write_bytes as write_bytes
from qspe.schemas.records import FORMAT_VERSION, Row
from qspe.store import upgrade
from qspe.store.tables import Key, schema_of

MANIFEST = "manifest.json"
_CHECKSUM, _THROUGH = b"qspe_checksum", b"qspe_through"
_SEAL, _BLANK = b"sha256 of this file with zeros here: ", b"0" * 64


def write_record(path: Path, record: Mapping[str, Any]) -> None:
    whole = {"format_version": FORMAT_VERSION, **record}
    text = json.dumps(whole | {"checksum": _checksum(whole)}, indent=2, default=str)
    write_bytes(path, f"{text}\n".encode())


def read_record(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
        newer = record["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise QspeError(f"{path} is missing or damaged: {error}") from None
    if newer:
        raise NewerFormat(
            f"{path} has format version {record['format_version']}, and this qspe reads up to "
            f"{FORMAT_VERSION}; upgrade qspe"
        )
    return record


def read_manifest(folder: Path) -> dict[str, Any]:
    return read_record(folder / MANIFEST)


def check_record(path: Path) -> None:
    record = read_record(path)
    if record.pop("checksum", None) != _checksum(record):
        raise QspeError(f"{path} is damaged: it does not match its own checksum")


def _checksum(record: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(record, default=str).encode()).hexdigest()


def encode(
    table: pa.Table, through: str = "", group: int | None = None, quick: bool = False
) -> bytes:
    """Parquet's own checksums leave out its footer, so that gets one of the whole file.

    A cache says `through` which snapshot it goes. `group` is the size of its groups of rows.
    A `quick` file is written in two thirds of the time, and is larger.
    """
    sink = pa.BufferOutputStream()
    extras = {"use_dictionary": not quick, "write_statistics": not quick}
    with pq.ParquetWriter(
        sink, table.schema, compression="zstd", write_page_checksum=True, **extras
    ) as file:
        file.write_table(table, group)
        file.add_key_value_metadata({_CHECKSUM: _SEAL + _BLANK, _THROUGH: through})
    data = sink.getvalue().to_pybytes()
    body, seal, end = data.rpartition(_SEAL)
    return body + seal + hashlib.sha256(data).hexdigest().encode() + end.removeprefix(_BLANK)


def _check_seal(data: bytes) -> None:
    body, seal, end = data.rpartition(_SEAL)
    stated, rest = end[: len(_BLANK)], end[len(_BLANK) :]
    is_sealed = seal or _CHECKSUM in data
    if is_sealed and hashlib.sha256(body + seal + _BLANK + rest).hexdigest().encode() != stated:
        raise ValueError("it does not match its own checksum")


def encode_rows(name: str, rows: Sequence[Row]) -> bytes:
    """Arrow would drop a key that is no column without a word."""
    schema = schema_of(name)
    if strays := {key for row in rows for key in row}.difference(schema.names):
        raise TypeError(f"the table {name} has no column {min(strays)}")
    return encode(pa.Table.from_pylist(list(rows), schema))


def write_folder(
    folder: Path, tables: Mapping[str, Sequence[Row] | pa.Table], manifest: Row
) -> None:
    """Tables, and a manifest with their checksums."""
    folder.mkdir(parents=True)
    checksums = {}
    for name, rows in tables.items():
        data = encode(rows) if isinstance(rows, pa.Table) else encode_rows(name, rows)
        write_bytes(folder / f"{name}.parquet", data)
        checksums[f"{name}.parquet"] = hashlib.sha256(data).hexdigest()
    write_record(folder / MANIFEST, {**manifest, "sha256": checksums})


def read_checked(path: Path) -> bytes:
    """A file of a run or a snapshot, if it is what the manifest says it is."""
    expected, data = read_manifest(path.parent).get("sha256", {}).get(path.name), _read(path)
    if hashlib.sha256(data).hexdigest() != expected:
        raise QspeError(f"{path} is damaged: its checksum is not the one in {MANIFEST}")
    return data


def read_table(folder: Path, name: str) -> pa.Table:
    """One that the folder never had, such as that of a later experiment, is empty."""
    path, written = folder / f"{name}.parquet", (manifest := read_manifest(folder)).get("sha256")
    if written and path.name not in written and not path.exists():
        return schema_of(name).empty_table()
    return upgrade.table(name, _decode(read_checked(path)), manifest)


def read_rows(folder: Path) -> dict[Key, Row]:
    """The rows of every table, of a snapshot or of a run."""
    return {(t, row["pair"]): row for t in TABLES for row in read_table(folder, t).to_pylist()}


def read_loose_table(path: Path, name: str) -> pa.Table:
    """A table that no manifest covers, checked by its own checksums."""
    try:
        _check_seal(data := _read(path))
        return upgrade.table(name, _decode(data), {})
    except (OSError, ValueError, pa.ArrowException) as error:
        raise QspeError(f"{path} is damaged: {error}") from None


def read_cache(path: Path, name: str, pairs: Sequence[str] | None) -> tuple[pa.Table, str]:
    """Its rows, and through which snapshot they go. Given `pairs`, it may leave others out."""
    try:
        source = str(path) if isinstance(path, Path) else _own_copy(_read(path))
        with pq.ParquetFile(source, page_checksum_verification=True, pre_buffer=False) as file:
            through = (file.metadata.metadata or {}).get(_THROUGH, b"").decode()
            if pairs and file.schema_arrow.names == (schema := schema_of(name)).names:
                place, about = schema.get_field_index("pair"), file.metadata
                spans = (
                    about.row_group(k).column(place).statistics for k in range(about.num_row_groups)
                )
                groups = [
                    k for k, s in enumerate(spans) if s and any(s.min <= p <= s.max for p in pairs)
                ]
                return file.read_row_groups(groups, use_threads=False), through
    except (OSError, ValueError, pa.ArrowException) as error:
        raise QspeError(f"{path} is damaged: {error}") from None
    return read_loose_table(path, name), through


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise QspeError(f"cannot read {path}: {error.strerror}") from None


def _decode(data: bytes) -> pa.Table:
    file = pq.ParquetFile(_own_copy(data), pre_buffer=False, page_checksum_verification=True)
    return file.read(use_threads=False)


def _own_copy(data: bytes) -> pa.Buffer:
    """A thread of Arrow's that lets go of Python's bytes while Python exits aborts the process."""
    (copy := pa.BufferOutputStream()).write(data)
    return copy.getvalue()
