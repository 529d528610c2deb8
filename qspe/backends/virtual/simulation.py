"""The virtual chip that a configuration asks for, with its injected faults."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import inf, pi

import numpy as np

from qspe.backends.virtual.chip import Chip, Coupler, IdleCoupling, QubitNoise, google_chip
from qspe.backends.virtual.frames import lattice_stack
from qspe.errors import UsageError
from qspe.schemas.config import Config
from qspe.schemas.simulation import AngleErrors, Simulation
from qspe_core.gates import Angles, nominal_angles, swaps
from qspe_core.pairs import Pair

_DEFAULT_GRID = (4, 4)


def configured_chip(config: Config, seed: int) -> Chip:
    """`seed` is the run's: it decides only the drift from run to run."""
    gate, simulation = config.device.gate, config.simulation
    if config.device.processor == "grid":
        rows, columns = simulation.grid or _DEFAULT_GRID
        chip = grid_chip(rows, columns, gate, simulation.chip_seed, config.device.gates)
    else:
        chip = google_chip(str(config.device.processor), gate)
    _check_names(config, chip)
    chip = with_neighbours(_with_transmon_faults(chip, simulation), simulation)
    return _inject(chip, simulation, np.random.default_rng([seed, 1]))


def grid_chip(
    rows: int, columns: int, gate: str, seed: int, gates: Mapping[str, str] | None = None
) -> Chip:
    """A square lattice with random errors and noise like that of today's chips."""
    uniform, gates = np.random.default_rng(seed).uniform, gates or {}
    sites = {(row, column): f"q{row}_{column}" for row, column in np.ndindex(rows, columns)}
    qubits = {
        name: QubitNoise(
            uniform(20e3, 70e3), uniform(30e3, 90e3), (uniform(0.002, 0.01), uniform(0.01, 0.04))
        )
        for name in sites.values()
    }
    couplers = {}
    for (row, column), name in sites.items():
        for neighbour in filter(None, map(sites.get, [(row, column + 1), (row + 1, column)])):
            nominal = nominal_angles(own := gates.get(f"{name}-{neighbour}", gate))
            errors = uniform(-1, 1, 5) * [0.03, 0.1, 0.1 if swaps(own) else pi, 0.1, 0.1]
            angles = Angles(*(nominal + errors)).canonical(nominal.phi)
            couplers[Pair(name, neighbour)] = Coupler(angles, 15 / 16 * uniform(2.4e-3, 8.3e-3))
    return Chip(gate, qubits, couplers, stack=lattice_stack(couplers, seed), gates=gates)


def _check_names(config: Config, chip: Chip) -> None:
    def refuse(key: str, kind: str, names: Iterable[str], known: Iterable[str]) -> None:
        if unknown := set(names).difference(known):
            raise UsageError(f"{key}: {config.device.processor} has no {kind} {min(unknown)}")

    def ends(names: Iterable[str]) -> list[str]:
        return [qubit for pair in map(Pair.parse, names) for qubit in (pair.a, pair.b)]

    simulation, couplers = config.simulation, list(map(str, chip.couplers))
    idle = config.crosstalk.pairs if config.crosstalk else []
    refuse(
        "device.exclude", "qubit or pair", config.device.exclude, [*chip.qubits, *couplers, *idle]
    )
    refuse("limits.pairs", "coupler on", config.limits.pairs, couplers)
    refuse("simulation.dead_qubits", "qubit", simulation.dead_qubits, chip.qubits)
    refuse("simulation.angle_errors", "coupler on", simulation.angle_errors, couplers)
    refuse("simulation.leakages", "coupler on", simulation.leakages, couplers)
    refuse("simulation.idle_couplings", "qubit", ends(simulation.idle_couplings), chip.qubits)


def _with_transmon_faults(chip: Chip, simulation: Simulation) -> Chip:
    """Every size is drawn even if its key is off, so that one key does not change another's."""
    uniform = np.random.default_rng([simulation.chip_seed, 5]).uniform
    qubits = {
        name: replace(
            noise,
            detuning_hz=simulation.detuning_hz * uniform(-1, 1),
            anharmonicity_hz=uniform(-300e6, -200e6),
            t2_star_ns=simulation.t2_star_ns or inf,
            thermal_population=simulation.thermal_population,
            tail=simulation.tail * uniform(-1, 1),
            tail_ns=simulation.tail_ns,
            tilt=simulation.pulse_tilt * uniform(-1, 1),
            pulse_phase=simulation.pulse_phase * uniform(-1, 1),
        )
        for name, noise in sorted(chip.qubits.items())
    }
    couplers = {
        pair: replace(
            coupler,
            zz_hz=simulation.zz_hz * uniform(-1, 1),
            leakage=simulation.leakages.get(str(pair), simulation.leakage * uniform(0.1, 1)),
            leakage_phases=(uniform(-pi, pi), uniform(-pi, pi)),
            jump=simulation.jump,
            jump_after_shots=simulation.jump_after_shots,
        )
        for pair, coupler in sorted(chip.couplers.items())
    }
    return replace(chip, qubits=qubits, couplers=couplers, readout_levels=simulation.readout_levels)


def with_neighbours(chip: Chip, simulation: Simulation) -> Chip:
    uniform, couplers = np.random.default_rng([simulation.chip_seed, 7]).uniform, {}
    for pair, coupler in sorted(chip.couplers.items()):
        links = chip.beside(pair)
        couplers[pair] = replace(
            coupler,
            neighbour_phases={q: simulation.neighbour_phase * uniform(-1, 1) for _, q in links},
            neighbour_zz={link: simulation.neighbour_zz * uniform(-1, 1) for link in links},
        )
    return replace(chip, couplers=couplers)


def _inject(chip: Chip, simulation: Simulation, random: np.random.Generator) -> Chip:
    qubits = {
        name: replace(noise, over_rotation=simulation.preparation_error)
        for name, noise in chip.qubits.items()
    }
    for name in simulation.dead_qubits:
        qubits[name] = replace(qubits[name], misread=(0.5, 0.5))
    couplers = {}
    for pair, coupler in sorted(chip.couplers.items()):
        errors = Angles(**dict(simulation.angle_errors.get(str(pair), AngleErrors())))
        drift = [0, *random.normal(0, simulation.drift_between_runs, 3), 0]
        couplers[pair] = replace(
            coupler, angles=Angles(*np.sum([coupler.angles, errors, drift], 0))
        )
    idle = {
        Pair.parse(name): IdleCoupling(**dict(c)) for name, c in simulation.idle_couplings.items()
    }
    stack = replace(
        lattice_stack(couplers, simulation.chip_seed, simulation.frame_seed),
        shared_frames=simulation.frames == "shared",
        ignore_tags=simulation.ignore_tags,
        virtual_z=simulation.virtual_z,
        own_drives=simulation.own_drives,
        new_phase=simulation.new_phase,
        phase_scatter=simulation.phase_scatter,
        aligned_to_readout=simulation.aligned_to_readout,
    )
    return replace(
        chip,
        qubits=qubits,
        couplers=couplers,
        idle_couplings=idle,
        drift_in_circuit=simulation.drift_in_circuit,
        stack=stack,
        frequency_scatter_hz=simulation.frequency_scatter_hz,
        population_error=simulation.population_error,
    )
