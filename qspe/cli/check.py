"""`qspe check`."""

import secrets
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING
from warnings import warn

from qspe.cli.export import to_json
from qspe.cli.terminal import say, say_table
from qspe.errors import QspeError
from qspe.experiments import GATES
from qspe.pair_lists import pair_names
from qspe.schemas.config import Config
from qspe.schemas.qubits import QubitFigures
from qspe.schemas.records import stored
from qspe.steps.inputs import checked_seconds, read_setup
from qspe.steps.selection import coupled, working
from qspe.store.layout import Owner, Store
from qspe_core.counts import Counts, total_shots
from qspe_core.designs.base import Design
from qspe_core.pairs import Pair, qubit_order

if TYPE_CHECKING:
    from qspe.device.device import Device
    from qspe.device.link import Link
    from qspe_core.designs.hookup import Result

_PAIRS_PROBED = 8
#: For each test of the stack: words of a finding, what one such means, and what none does.
_KINDS = {
    "frames": ("own frame", "each qubit has its own frame", "the frames are matched"),
    "drives' phase": (
        "not repeat",
        "the drives' phase does not repeat",
        "the drives' phase repeats",
    ),
}
_WORDS = {True: "passed", False: "FAILED", None: "cannot tell"}


def check_command(
    path: Path | None,
    pairs: Sequence[str] | None,
    store: Store,
    as_json: bool = False,
    seconds: float | None = None,
) -> None:
    config, config_path = read_setup(path)
    named, seconds = pair_names(pairs, config.device.named), checked_seconds(seconds)
    from qspe.backends.lab import lab_code
    from qspe.device.acquisition import acquire
    from qspe.device.device import Device
    from qspe.steps.sizing import cap_of
    from qspe_core.designs.hookup import Hookup, basics

    store, tested = Store(store.root.absolute()), set[str]()
    results, shots, owner = [], 0, Owner.of(config)
    with lab_code(config_path), ExitStack() as stack:
        own = store if store.owner() == owner else None
        if own:  # A run on that device would lose its connection or booking.
            stack.enter_context(own.locked(owner))
        device = Device(config, secrets.randbits(32), store=own)
        checked = coupled(config, device.couplers, named)
        link = stack.enter_context(device.opened())
        link.meter.cap = cap_of(config, seconds)
        if link.backend.is_paid:
            link = replace(link, say=lambda text: print(text, file=sys.stderr))
            left = device.seconds_left()
            link.meter.cap = min(link.meter.cap, inf if left is None else left)
            link.say(f"Each layer that is probed takes about 8 jobs, at {link.meter.tariff}.")
        checked = working(checked, device, warn)
        layers = sorted(device.layers.of(checked, GATES), key=len, reverse=True)

        def counts_of(pairs: Sequence[Pair], design: Design) -> Counts:
            nonlocal shots
            measured = acquire(link, pairs, design)
            for ending in link.endings:
                raise QspeError(f"the check stopped after {link.meter.seconds:.1f} s. {ending}")
            for pair, problem in measured.problems.items():
                raise QspeError(f"{pair}: {problem}")
            shots += sum(map(total_shots, measured.counts.values()))
            return measured.counts

        # Every pair gets the short tests, since any one qubit may be wired wrongly.
        probes_left, shown = len(checked) if named else _PAIRS_PROBED, set()
        for layer in layers:
            gate = config.device.gate_of(layer[0])
            hookup = Hookup(gate, config.device.frames, device.physical_z)
            found = {pair: basics(counts) for pair, counts in counts_of(layer, hookup).items()}
            sound = [pair for pair in layer if all(result.passed for result in found[pair])]
            chosen, probes_left = sound[:probes_left], probes_left * (bool(named) or not sound)
            probed = [counts_of(chosen, probe) for probe in hookup.probes]
            for pair in chosen:
                found[pair] += hookup.stack([counts[pair] for counts in probed])
            results += [(pair, result) for pair in layer for result in found[pair]]
            shown |= {*chosen, *set(layer).difference(sound)}
            tested.update(qubit for pair in sound for qubit in (pair.a, pair.b))
        healthy = [pair for pair, result in results if result.test == "bit order" and result.passed]
        qubits, spent = _qubits(device, link, healthy, config)
        if link.backend.is_paid:
            link.say(f"The check took {link.meter.seconds:.1f} s of the device's time.")
    shots += spent
    faulty = [each.qubit for each in qubits if each.reasons]
    results = [(pair, _excused(result, {*pair.names} & {*faulty})) for pair, result in results]
    faults = {r.test: f"{pair}: {r.finding}" for pair, r in results if r.passed is False}
    passed = {result.test for _, result in results if result.passed}
    failure = None
    if faults:
        failure = f"the hook-up is wrong. {' '.join(faults.values())}"
    elif "sign of Z" not in passed and faulty:
        failure = f"the hook-up cannot be tested until {', '.join(faulty)} are recalibrated"
    elif "sign of Z" not in passed:
        failure = "no pair works well enough to test the hook-up; name others with --pairs"
    if as_json:
        tests = [{"pair": str(pair), **result._asdict()} for pair, result in results]
        say(
            to_json(
                {"passed": not failure, "shots": shots, "tests": tests, "qubits": stored(qubits)}
            )
        )
    else:
        _say_findings(results, shown, len(checked), shots)
        for reason in (reason for each in qubits for reason in each.reasons):
            say(reason)
    if failure:
        raise QspeError(failure)
    if not as_json:
        untested = {qubit for pair in checked for qubit in (pair.a, pair.b)} - tested
        say(_conclusion(untested, {result.test for _, result in results} - passed))
        if faulty:
            say(f"Qubits to recalibrate before a sweep: {', '.join(faulty)}.")


def _excused(result: "Result", faulty: set[str]) -> "Result":
    """A qubit's own fault can pass for one of the hook-up."""
    if result.passed is not False or not faulty:
        return result
    return result._replace(
        passed=None, finding=f"{result.finding} That may be {min(faulty)}'s fault."
    )


def _qubits(
    device: "Device", link: "Link", pairs: Sequence[Pair], config: Config
) -> tuple[list[QubitFigures], int]:
    """Their figures from one call with no gate, which also tries what a phase model needs."""
    from qspe.steps.phase_model import idle_qubits

    qubits, shots = dict[str, QubitFigures](), 0
    for region in device.layers.regions(pairs) if config.protocol.model_share else ():
        if isinstance(found := idle_qubits(device, link, region, config.limits), str):
            warn(found, stacklevel=1)
            break
        qubits, shots = qubits | {each.qubit: each for each in found[0]}, shots + found[1]
    return list(qubits.values()), shots


def _say_findings(
    results: Sequence[tuple[Pair, "Result"]], shown: set[Pair], pairs: int, shots: int
) -> None:
    say_table(
        ["pair", "test", "result", "finding"],
        [[str(pair), r.test, _WORDS[r.passed], r.finding] for pair, r in results if pair in shown],
    )
    if others := pairs - len(shown):
        say(f"Other pairs, which pass the bit order and the sign of Z: {others}.")
    say(f"Shots: {shots:,}")
    if kind := _kind_of_stack([result for _, result in results if result.passed is not None]):
        broken = any(r.passed is False and r.test in _KINDS for _, r in results)
        advice = 'Remove frames = "shared".' if broken else "Sweeps allow for that by themselves."
        say(f"On this stack, {kind}. {advice}")


def _kind_of_stack(results: Sequence["Result"]) -> str:
    kinds = []
    for test, (sign, if_any, otherwise) in _KINDS.items():
        if findings := [result.finding for result in results if result.test == test]:
            kinds.append(if_any if any(sign in finding for finding in findings) else otherwise)
    return ", and ".join(kinds)


def _conclusion(untested: set[str], untold: set[str]) -> str:
    if untested:
        names = ", ".join(sorted(untested, key=qubit_order))
        return f"No fault found, but these qubits could not be tested: {names}."
    if untold:
        tests = " or the ".join(sorted(untold))
        return f"No fault found, but no pair could test the {tests}; try other --pairs."
    return "The hook-up is right."
