"""Two-qubit gate calibration. Names are imported on first use."""

from typing import TYPE_CHECKING

from qspe_core._lazy import lazy_exports

if TYPE_CHECKING:
    from qspe.compensation import compensate as compensate
    from qspe.errors import QspeError as QspeError
    from qspe.noise import noise_properties as noise_properties
    from qspe.store.snapshot import Snapshot as Snapshot
    from qspe.store.snapshot import load as load

_HOMES = {
    "QspeError": "errors",
    "Snapshot": "store.snapshot",
    "compensate": "compensation",
    "load": "store.snapshot",
    "noise_properties": "noise",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
