"""A sweep as a user runs it, with its time, its memory and its error."""

import os
import sys
import time
from pathlib import Path

import psutil
from cirq_google.engine import load_device_noise_properties

import qspe
from qspe_core.pairs import Pair
from tests.labs.pairs import rms

NOISE = load_device_noise_properties("willow_pink")


def timed_sweep(folder, *arguments):
    """Seconds, and the peak memory in GB of the command and its server together."""
    command = [sys.executable, "-m", "qspe", "sweep", "--seed", "1", *arguments]
    environment = os.environ | {"PREFECT_HOME": folder, "QSPE_STORE": f"{folder}/store"}
    start, peak = time.perf_counter(), 0
    log = Path(folder, "sweep.log")
    with log.open("w") as output:
        process = psutil.Popen(command, env=environment, stdout=output, stderr=output)
    while process.poll() is None:
        try:
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"the sweep exited with {process.returncode}:\n{log.read_text()}")
    return time.perf_counter() - start, peak / 1e9


def willow_theta_rmse(folder):
    truth = {str(Pair.of(*key.qubits)): abs(gate.theta) for key, gate in NOISE.fsim_errors.items()}
    gates = qspe.load(f"{folder}/store").gates
    return rms((gates["theta"] - gates["pair"].map(truth)).to_numpy()), len(gates)
