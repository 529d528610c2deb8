"""Two transmons on Qibolab's emulator, and their true figures by its Hamiltonian.

The stock solver takes about a second for each gate. `Quick` solves the same Hamiltonian, envelopes
and dissipators moment by moment, and a test holds it to the stock one.
"""

from collections import defaultdict
from functools import cache
from math import pi

import numpy as np
from qibolab import (
    AcquisitionChannel,
    ConfigKinds,
    DcChannel,
    IqChannel,
    Parameters,
    Platform,
    Qubit,
)
from qibolab._core.instruments.emulator.hamiltonians import waveform
from qibolab.instruments.emulator import (
    DriveEmulatorConfig,
    EmulatorController,
    FluxEmulatorConfig,
    HamiltonianConfig,
)
from scipy.linalg import expm

from qspe_core.gates import Angles, wrap

ConfigKinds.extend([HamiltonianConfig, DriveEmulatorConfig, FluxEmulatorConfig])
#: The qubits of Qibolab's test platform `split-transmons`: frequency, anharmonicity, T1 and T2.
TRANSMONS = {0: (4813586970.0, -217e6, 37e3, 23e3), 1: (5518133438.0, -212e6, 32e3, 9e3)}
PULSE_NS, COUPLING_HZ = 40, 12e6
LEVELS = np.indices((3, 3)).reshape(2, 9)
QUBIT_STATES = [0, 1, 3, 4]


def parameters(amplitude=0.1852, duration=30, zs=(0.0, 0.0)):
    """The CZ is a square flux pulse on qubit 1."""
    configs, natives, qubits = {}, {}, {}
    square = {"kind": "pulse", "envelope": {"kind": "rectangular"}}
    for q, (hertz, anharmonicity, t1, t2) in TRANSMONS.items():
        times = {"t1": {"0-1": t1, "1-2": t1 / 2}, "t2": {"0-1": t2}}
        qubits[q] = {"frequency": hertz, "anharmonicity": anharmonicity, **times}
        configs |= {
            f"{q}/drive": {"kind": "drive-emulator", "frequency": hertz, "rabi_frequency": 200e6},
            f"{q}/flux": {"kind": "flux-emulator", "offset": 0.0},
            f"{q}/probe": {"kind": "iq", "frequency": 7e9},
            f"{q}/acquisition": {"kind": "acquisition", "delay": 0.0, "smearing": 0.0},
        }
        gaussian = {"kind": "gaussian", "rel_sigma": 0.2}
        pulse = {"kind": "pulse", "duration": PULSE_NS, "amplitude": 0.1263, "envelope": gaussian}
        probe, acquisition = square | {"duration": 10, "amplitude": 0.1}, {"duration": 10}
        readout = {"kind": "readout", "probe": probe, "acquisition": acquisition}
        natives[q] = {"RX": [[f"{q}/drive", pulse]], "MZ": [[f"{q}/acquisition", readout]]}
    pairs = {"0-1": {"coupling": COUPLING_HZ}}
    hamiltonian = {"kind": "hamiltonian", "transmon_levels": 3, "qubits": qubits, "pairs": pairs}
    cz = [["1/flux", square | {"duration": duration, "amplitude": amplitude}]]
    cz += [[f"{q}/drive", {"kind": "virtualz", "phase": z}] for q, z in enumerate(zs)]
    return Parameters.model_validate(
        {
            "settings": {"relaxation_time": 200_000},
            "configs": configs | {"hamiltonian": hamiltonian},
            "native_gates": {"single_qubit": natives, "two_qubit": {"0-1": {"CZ": cz}}},
        }
    )


def hardware(solver):
    qubits, channels = {q: Qubit.default(q) for q in TRANSMONS}, {}
    for qubit in qubits.values():
        channels |= {qubit.drive: IqChannel(), qubit.probe: IqChannel(), qubit.flux: DcChannel()}
        channels[qubit.acquisition] = AcquisitionChannel(probe=qubit.probe)
    controller = solver(address="emulator", channels=channels)
    return {"instruments": {"emulator": controller}, "qubits": qubits}


class Physics:
    """In the basis of the idle chip's eigenstates. A drive keeps only its resonant terms."""

    def __init__(self, configs):
        engine, self.configs = EmulatorController.model_fields["engine"].default, configs
        self.chip = chip = configs["hamiltonian"]
        energies, states = np.linalg.eigh(chip.hamiltonian(configs, engine).full())
        order = abs(states).argmax(axis=1)
        self.energies, self.basis = energies[order], states[:, order]
        self.basis /= np.sign(self.basis.diagonal())
        self.decay = 0
        for jump in (each.full() for each in chip.dissipation(engine)):
            loss, one = jump.conj().T @ jump / 2, np.eye(9)
            self.decay += np.kron(jump, jump.conj()) - np.kron(loss, one) - np.kron(one, loss.T)
        # Only what does not turn with the qubits' frequencies has a lasting effect.
        changes = (LEVELS[:, :, None] - LEVELS[:, None]).reshape(2, 81, 1)
        gaps = np.subtract.outer(self.energies, self.energies).ravel()
        self.decay *= (changes == changes.mT).all(axis=0) & (abs(gaps[:, None] - gaps) < 0.1)
        self.unitary, self.fading = cache(self._unitary), cache(lambda t: expm(self.decay * t / 2))
        self.drive, self.frame = cache(self._drive), cache(self._frame)

    def _dressed(self, operator):
        return self.basis.conj().T @ operator @ self.basis

    def _drive(self, q):
        operator = DriveEmulatorConfig.operator(
            3, EmulatorController.model_fields["engine"].default
        )
        whole = self._dressed(np.kron(*[np.eye(3), operator.full()][:: 2 * q - 1]))
        steps = LEVELS[:, :, None] - LEVELS[:, None]
        return whole * (steps[q] == 1) * (steps[1 - q] == 0)

    def _frame(self, nanos):
        hertz = [self.configs[f"{q}/drive"].frequency for q in TRANSMONS]
        return 2e-9 * pi * nanos * (hertz @ LEVELS)

    def _unitary(self, pulses, nanos):
        """Of pulses that begin together, with each drive's phase at 0."""
        waves = {
            channel: waveform(pulse, self.configs[channel], self.chip.qubits[int(channel[0])], 1)
            for channel, pulse in pulses
        }
        is_driven, samples = any("drive" in channel for channel in waves), np.arange(int(nanos))
        energies = self.energies - self.frame(1) * is_driven
        steps = np.tile(np.diag(energies + 0j), (len(samples), 1, 1))
        for channel, wave in waves.items():
            if is_driven:
                rates = wave.rabi_omega * ([1, 1j] @ wave.envelopes) / 2
                up = rates[:, None, None] * self.drive(int(channel[0]))
                steps += up + up.conj().mT
            else:
                number = self._dressed(np.diag(LEVELS[int(channel[0])]))
                steps += wave(samples, samples, 0)[:, None, None] * number
        values, vectors = np.linalg.eigh(steps)
        found = np.eye(9)
        for step in (vectors * np.exp(-1j * values)[:, None]) @ vectors.conj().mT:
            found = step @ found
        return np.exp(-1j * self.frame(nanos) * is_driven)[:, None] * found

    def state(self, sequence):
        """At the readout, in the bare basis."""
        moments, clocks, frames = defaultdict(list), defaultdict(float), defaultdict(float)
        for channel, played in sequence:
            frames[channel] += getattr(played, "phase", 0)
            if played.kind == "pulse":
                phase = played.relative_phase + frames[channel]
                moments[clocks[channel]].append((channel, played, phase))
            if played.kind == "readout":
                moments[clocks[channel]] = []
            clocks[channel] += played.duration
        state, now = np.diag(np.eye(9)[0] + 0j), 0.0
        for start, pulses in sorted(moments.items()):
            if start > now:
                state = self._step(
                    state, np.diag(np.exp(-1j * self.energies * (start - now))), start - now
                )
            if pulses:
                (nanos,) = {played.duration for _, played, _ in pulses}
                turns = self.frame(start) + sum(x * LEVELS[int(c[0])] for c, _, x in pulses)
                turns = np.exp(-1j * turns * ("drive" in pulses[0][0]))
                level = tuple((c, _level(played)) for c, played, _ in pulses)
                unitary = turns[:, None] * self.unitary(level, nanos) * turns.conj()
                state, now = self._step(state, unitary, nanos), start + nanos
        return self.basis @ state @ self.basis.conj().T

    def _step(self, state, unitary, nanos):
        state = unitary @ (self.fading(nanos) @ state.ravel()).reshape(9, 9) @ unitary.conj().T
        return (self.fading(nanos) @ state.ravel()).reshape(9, 9)


_LEVEL_PULSES, _PHYSICS = {}, {}


def _level(pulse):
    key = pulse.amplitude, pulse.duration, pulse.envelope.kind
    if key not in _LEVEL_PULSES:
        _LEVEL_PULSES[key] = pulse.model_copy(update={"relative_phase": 0.0})
    return _LEVEL_PULSES[key]


def physics_of(configs):
    key = tuple(configs[f"{q}/drive"].frequency for q in TRANSMONS)
    if key not in _PHYSICS:
        _PHYSICS[key] = Physics(configs)
    return _PHYSICS[key]


class Quick(EmulatorController):
    def play(self, configs, sequences, options, sweepers):
        physics, found = physics_of(configs), {}
        for sequence in sequences:
            chances = physics.state(sequence).diagonal().real.clip(0)
            levels = LEVELS[:, np.random.choice(9, options.nshots, p=chances / chances.sum())]
            found |= {x.id: levels[int(c[0])].clip(0, 1) for c, x in sequence.acquisitions}
        return found


def platform(solver=Quick, **gate):
    return Platform("transmons", parameters(**gate), **hardware(solver))


def truth(own):
    """The columns that a perfect sweep would publish, and each qubit's phase in a cycle."""
    physics, cz = physics_of(own.parameters.configs), own.natives.two_qubit[0, 1].CZ
    (flux,) = ((channel, _level(x)) for channel, x in cz if x.kind == "pulse")
    nanos, rates = flux[1].duration, physics.energies - physics.frame(1)
    zs = sum(x.phase * LEVELS[int(channel[0])] for channel, x in cz if x.kind == "virtualz")
    alone = np.exp(1j * (physics.frame(nanos) + zs))[:, None] * physics.unitary((flux,), nanos)
    cycle = (np.exp(-1j * rates * PULSE_NS)[:, None] * alone)[np.ix_(QUBIT_STATES, QUBIT_STATES)]
    b, a, both = np.angle(cycle.diagonal()[1:] / cycle[0, 0])
    angles = Angles(np.arcsin(abs(cycle[1, 2])), (a - b) / 2, 0, -(a + b) / 2, a + b - both)
    found = angles.canonical(pi)._asdict() | {"leakage": 1 - abs(cycle[3, 3]) ** 2}
    excess, hertz = found["phi"] - pi, (rates[QUBIT_STATES] - rates[0]) * 1e9 / (2 * pi)
    return found | {
        "zz_hz": hertz[3] - hertz[2] - hertz[1],
        "detuning_a_hz": hertz[2],
        "detuning_b_hz": hertz[1],
        "z_a": wrap(excess / 2 - a),
        "z_b": wrap(excess / 2 - b),
        "error": 0.05 * excess**2 + found["leakage"] / 4,
    }
