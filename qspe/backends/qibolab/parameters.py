"""Editing a platform's two-qubit gates in place, in memory and in its file."""

import json
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any
from warnings import warn

from qibolab import Delay, PulseSequence, VirtualZ

from qspe.backends.base import Adder, Driver
from qspe.backends.qibolab.natives import Element, Natives, timed
from qspe.errors import UsageError
from qspe.safe_files import write_bytes
from qspe.schemas.device import IN_MEMORY, DeviceSection
from qspe_core.pairs import Pair

_FILE, _BACKUPS = "parameters.json", "qspe-backups"


class GateEditor(Driver, Adder):
    """The knobs of a gate's flux and coupler pulses, and its virtual Zs."""

    def __init__(
        self,
        natives: Natives,
        pairs: Sequence[Pair],
        device: DeviceSection,
        hands: Mapping[str, int],
    ) -> None:
        self._natives, self._platform, self._device = natives, natives.platform, device
        self._pairs, self._hands = {str(pair): pair for pair in pairs}, hands
        self._is_backed_up = False

    def get(self) -> dict[str, dict[str, float]]:
        return {
            name: {
                f"{role}_{key}": value
                for role, _, pulse in self._pulses(pair)
                for key, value in _numbers(pulse).items()
            }
            for name, pair in self._pairs.items()
        }

    def set(self, pulses: Mapping[str, Mapping[str, float]]) -> None:
        self._replace({name: self._turned(self._pairs[name], own) for name, own in pulses.items()})

    def add(self, phases: Mapping[str, Mapping[str, float]]) -> None:
        """To the last virtual Z on each qubit's drive, which a gate that has none is given."""
        gates = {}
        for name, own in phases.items():
            gates[name] = gate = list(self._gate(self._pairs[name]))
            for qubit, radians in own.items():
                drive = self._natives.qubit(qubit).drive
                places = [
                    k for k, x in enumerate(gate) if x[0] == drive and x[1].kind == "virtualz"
                ]
                place, old = (places[-1], gate[places[-1]][1].phase) if places else (len(gate), 0.0)
                # A Z turns the axes of later pulses back.
                gate[place : place + 1] = [
                    (drive, VirtualZ(phase=old - self._hands[qubit] * radians))
                ]
        self._replace(gates)

    def check_writable(self) -> None:
        """Before anything is changed or measured."""
        if path := self._path:
            self._read(path)
        elif self._device.sampler == IN_MEMORY:
            warn(f"{self._platform.name} is changed in memory only; `dump` saves it", stacklevel=1)
        else:
            raise UsageError(
                f"the {_FILE} of platform {self._platform.name} is not in QIBOLAB_PLATFORMS, so "
                "its changes would be lost; give its folder as device.platform_folder"
            )

    def _gate(self, pair: Pair) -> PulseSequence:
        return self._natives.gate(pair, self._device.gate_of(pair))

    def _pulses(self, pair: Pair) -> Iterator[tuple[str, int, Any]]:
        """Each one's role and its place in the gate. A second flux pulse is "flux2"."""
        roles = dict.fromkeys(self._platform.coupler_channels, "coupler")
        roles |= {self._natives.qubit(name).flux: "flux" for name in pair.names}
        seen = Counter[str]()
        for place, (channel, played) in enumerate(self._gate(pair)):
            if played.kind == "pulse" and (role := roles.get(channel)):
                seen[role] += 1
                yield role + (str(seen[role]) if seen[role] > 1 else ""), place, played

    def _turned(self, pair: Pair, values: Mapping[str, float]) -> list[tuple[str, Any]]:
        gate, knobs = list(self._gate(pair)), list(self._pulses(pair))
        for role, place, pulse in knobs:
            new = {k: type(x)(values.get(f"{role}_{k}", x)) for k, x in _numbers(pulse).items()}
            if new["duration"] != pulse.duration:
                rate = self._platform.sampling_rate or 1
                new["duration"] = max(round(new["duration"] * rate), 1) / rate
            shape = {key: new.pop(key) for key in new.keys() - {"amplitude", "duration"}}
            new["envelope"] = pulse.envelope.model_copy(update=shape)
            gate[place] = gate[place][0], pulse.model_copy(update=new)
        if any(played.kind == "align" for _, played in gate):
            return gate
        # Delays and parking pulses that last to the end of the gate's pulses go on doing so.
        before, after = (timed(PulseSequence(each)) for each in (self._gate(pair), gate))
        then, now = (max((x[k].end for _, k, _ in knobs), default=0) for x in (before, after))
        for place in set(range(len(gate))) - {place for _, place, _ in knobs}:
            if _covers(own := before[place], then):
                longer = {"duration": own.played.duration + now - then}
                gate[place] = own.channel, own.played.model_copy(update=longer)
        return gate

    def _replace(self, gates: Mapping[str, list[tuple[str, Any]]]) -> None:
        """In the file first, which keeps all else as it is."""
        parameters = self._platform.parameters
        natives = type(parameters.native_gates.two_qubit)(parameters.native_gates.two_qubit)
        for name, gate in gates.items():
            key, kind = self._place(self._pairs[name])
            own = type(getattr(natives[key], kind))(gate)
            natives[key] = natives[key].model_copy(update={kind: own})
        whole = parameters.native_gates.model_copy(update={"two_qubit": natives})
        if path := self._path:
            saved = self._read(path)
            for key, kind in (self._place(self._pairs[name]) for name in gates):
                entry = saved["native_gates"]["two_qubit"]["-".join(map(str, key))]
                entry[kind] = json.loads(natives[key].model_dump_json())[kind]
            self._back_up(path)
            write_bytes(path, f"{json.dumps(saved, indent=4)}\n".encode())
        self._platform.parameters = parameters.model_copy(update={"native_gates": whole})

    def _place(self, pair: Pair) -> tuple[Any, str]:
        return self._natives.keys[pair], self._natives.kind_of(self._device.gate_of(pair))

    def _read(self, path: Path) -> dict[str, Any]:
        """A file with other gates is another platform's, or someone has changed it since."""
        own = self._platform.natives
        try:
            saved = json.loads(path.read_bytes())
            gates = type(own).model_validate(saved["native_gates"])
        except (ValueError, KeyError, TypeError) as error:
            raise UsageError(f"{path} cannot be read: {str(error)[:200]}") from None
        if gates.model_dump()["two_qubit"] != own.model_dump()["two_qubit"]:
            raise UsageError(f"{path} has other two-qubit gates than the platform; load that anew")
        return saved

    def _back_up(self, path: Path) -> None:
        if not self._is_backed_up:
            (folder := path.with_name(_BACKUPS)).mkdir(exist_ok=True)
            name = f"parameters-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}.json"
            write_bytes(folder / name, path.read_bytes())
            self._is_backed_up = True

    @cached_property
    def _path(self) -> Path | None:
        if folder := self._device.platform_folder:
            return (Path(folder).expanduser() / _FILE).resolve()
        roots = filter(None, os.environ.get("QIBOLAB_PLATFORMS", "").split(os.pathsep))
        paths = (Path(root, self._platform.name, _FILE) for root in roots)
        return next((path.resolve() for path in paths if path.is_file()), None)


def _numbers(pulse: Any) -> dict[str, float]:
    shape = {key: value for key, value in pulse.envelope if type(value) in (int, float)}
    return {"amplitude": pulse.amplitude, "duration": pulse.duration} | shape


def _covers(element: Element, time: float) -> bool:
    is_long = isinstance(element.played, Delay) or element.played.kind == "pulse"
    return is_long and element.start < time <= element.end
