"""A store's mirror, read where it is. It has the store's own layout, without the raw counts."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, Self, cast

from qspe.errors import Unreachable, UsageError
from qspe.redaction import keep_credentials, public_url, redact
from qspe.store.layout import Owner, Store

#: A folder, or the URL of a mirror.
Place = str | os.PathLike[str] | None
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")
#: These show an object whole or not at all, and need no folders.
_OBJECT_STORES = "s3", "gcs", "abfs"
#: Or each small file would be an upload in parts, of three requests.
_ONE_REQUEST = "allow_delayed_open"


@dataclass(frozen=True)
class RemotePath:
    """As much of a `Path` as a store's readers use. `url` is the mirror's, with no credentials."""

    system: Any
    root: str
    url: str
    below: PurePosixPath

    @classmethod
    def of(cls, url: str) -> Self:
        from pyarrow.fs import FileSystem

        keep_credentials(url)
        if url.startswith("s3:") and _ONE_REQUEST not in url:
            url += f"{'&' if '?' in url else '?'}{_ONE_REQUEST}=true"
        try:
            system, root = FileSystem.from_uri(url)
        except (ValueError, OSError, ImportError) as error:
            cause = redact(str(error).replace(url, public_url(url)))
            advice = "; percent-encode its credentials" * ("@" in url and "parse" in cause)
            raise UsageError(f"cannot open {public_url(url)}: {cause}{advice}") from None
        return cls(system, root.rstrip("/"), public_url(url).rstrip("/"), PurePosixPath())

    def __truediv__(self, name: str) -> Self:
        return replace(self, below=self.below / name)

    def __str__(self) -> str:
        return "/".join((self.url, *self.below.parts))

    @property
    def name(self) -> str:
        return self.below.name

    @property
    def parent(self) -> Self:
        return replace(self, below=self.below.parent)

    def exists(self) -> bool:
        with self._reaching() as path:
            return self.system.get_file_info(path).type.name != "NotFound"

    def names(self) -> list[str]:
        from pyarrow.fs import FileSelector

        with self._reaching() as path:
            found = self.system.get_file_info(FileSelector(path, allow_not_found=True))
        return [each.base_name for each in found]

    def read_bytes(self) -> bytes:
        with self._reaching(FileNotFoundError) as path, self.system.open_input_stream(path) as file:
            return file.read()

    def write_bytes(self, data: bytes) -> None:
        """A reader sees the old file or the new one."""
        with self._reaching() as path:
            first = path if self.system.type_name in _OBJECT_STORES else f"{self.root}/.partial"
            if first != path:
                self.system.create_dir(path.rpartition("/")[0])
            with self.system.open_output_stream(first) as file:
                file.write(data)
            if first != path:
                self.system.move(first, path)

    @contextmanager
    def _reaching(self, *expected: type[OSError]) -> Iterator[str]:
        try:
            yield "/".join((self.root, *self.below.parts))
        except expected:
            raise FileNotFoundError(2, "No such file") from None
        except (OSError, ValueError) as error:
            raise Unreachable(f"cannot reach {self.url}: {redact(str(error))}") from None


class RemoteStore(Store):
    """It stays at the snapshot that was current when it was first asked."""

    def __init__(self, url: str) -> None:
        self.remote = RemotePath.of(url)
        self._lay_out(cast(Path, self.remote))

    def settled(self) -> Self:
        return self

    def known_owner(self) -> Owner:
        if owner := self._owner:
            return owner
        raise UsageError(
            f"{self.root} holds no mirror; check its bucket and path against `[publish] mirror`"
        )

    def current(self) -> Path | None:
        return self._current

    @cached_property
    def _owner(self) -> Owner | None:
        return self.owner() if self.identity.exists() else None

    @cached_property
    def _current(self) -> Path | None:
        return self._pointed_at()

    def _names(self, parent: Path) -> list[str]:
        return cast(RemotePath, parent).names()


def to_read(store: Place) -> Store:
    place = store or os.environ.get("QSPE_STORE")
    return RemoteStore(place) if isinstance(place, str) and _URL.match(place) else Store(store)
