"""The default sweep as a user runs it, and the virtual device beside Cirq's simulator."""

import os
import subprocess
import sys
import tempfile
import time

import cirq
import cirq_google
import psutil
from cirq_google.engine import load_device_noise_properties

import qspe
from benchmarks.cirq_lab import rms
from qspe.devices.chip import google_chip
from qspe.devices.virtual import VirtualDevice
from qspe_core import UniformDesign
from qspe_core.circuits import pack
from qspe_core.pairs import Pair

NOISE = load_device_noise_properties("willow_pink")


def timed_sweep(folder, *arguments):
    """Seconds, and the peak memory in GB of the command and its server together."""
    command = [sys.executable, "-m", "qspe", "sweep", "--seed", "1", *arguments]
    environment = os.environ | {"PREFECT_HOME": folder, "QSPE_STORE": f"{folder}/store"}
    start, peak = time.perf_counter(), 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen(command, env=environment, **quiet)
    while process.poll() is None:
        try:
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit("the sweep failed")
    return time.perf_counter() - start, peak / 1e9


def willow_theta_rmse(folder):
    truth = {str(Pair.of(*key.qubits)): abs(gate.theta) for key, gate in NOISE.fsim_errors.items()}
    gates = qspe.load(f"{folder}/store").gates
    return rms((gates["theta"] - gates["pair"].map(truth)).to_numpy()), len(gates)


def simulator_speedup():
    chip = google_chip("willow_pink", "cz")
    requests = UniformDesign()([])
    batches = [b for pair in list(chip.couplers)[:3] for b in pack({pair: requests}, "cz")]
    noise = cirq_google.NoiseModelFromGoogleNoiseProperties(NOISE)
    seconds = []
    for sampler in (cirq.DensityMatrixSimulator(noise=noise), VirtualDevice(chip)):
        start = time.process_time()
        for batch in batches:
            sampler.run_sweep(batch.circuit, batch.sweep, batch.repetitions)
        seconds.append(time.process_time() - start)
    return seconds[0] / seconds[1]


def main():
    with tempfile.TemporaryDirectory() as folder:
        print("Default sweep, first run: {:.0f} s, {:.2f} GB".format(*timed_sweep(folder)))
        print("RMSE of θ: {:.2e} over {} pairs".format(*willow_theta_rmse(folder)))
    print(f"Virtual device: {simulator_speedup():.0f}× faster than Cirq's density matrices")


if __name__ == "__main__":
    main()
