from .compensation import compensate as compensate
from .errors import QspeError as QspeError
from .noise import noise_properties as noise_properties
from .store.snapshot import Snapshot as Snapshot
from .store.snapshot import load as load
