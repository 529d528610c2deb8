"""Two-qubit gate calibration. Names are imported on first use."""

from typing import TYPE_CHECKING

from qspe_core._lazy import lazy_exports

if TYPE_CHECKING:
    from qspe.errors import QspeError as QspeError
    from qspe.store.snapshot import Snapshot as Snapshot
    from qspe.store.snapshot import load as load

_HOMES = {"QspeError": "errors", "Snapshot": "store.snapshot", "load": "store.snapshot"}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
