"""Libraries that are optional, and slow to import."""

import sys

NEEDS_QISKIT = 'this needs Qiskit; in the folder of qspe, run: pip install ".[qiskit]"'


def is_a(thing: object, module: str, name: str) -> bool:
    """`isinstance` without an import: whoever made the thing has loaded its module."""
    return isinstance(thing, getattr(sys.modules.get(module), name, ()))


def is_qiskit_backend(thing: object) -> bool:
    return is_a(thing, "qiskit.providers", "BackendV2")


def is_platform(thing: object) -> bool:
    return is_a(thing, "qibolab", "Platform")
