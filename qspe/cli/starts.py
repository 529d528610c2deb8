"""The configurations that `qspe init` writes: a short one for each kind of device."""

from enum import StrEnum
from importlib.resources import files


class Kind(StrEnum):
    virtual = "virtual"
    ibm = "ibm"
    iqm = "iqm"
    qibolab = "qibolab"
    cirq = "cirq"
    engine = "engine"


_CAP = """
[protocol]
# device_seconds = 30           # the most of the device's time for one run
"""
_STARTS = {
    "virtual": """\
virtual = "willow_pink"         # a simulated chip; or "weber", "rainbow" or "grid"
# pairs = ["q3_6-q3_7"]         # default: every coupler
""",
    "ibm": """\
# In mylab.py, beside this file:
#     from qiskit_ibm_runtime import QiskitRuntimeService
#     def connect(name): return QiskitRuntimeService().backend(name)
name = "my-ibm"                 # any label, for the tables
sampler = "mylab:connect"
options = { name = "ibm_fez" }  # the chip
# pairs = ["q0-q1", "q1-q2"]    # default: every coupler
""",
    "iqm": """\
# In mylab.py, beside this file; IQM's client reads IQM_TOKEN:
#     from iqm.qiskit_iqm import IQMProvider
#     def connect(url): return IQMProvider(url).get_backend()
name = "my-iqm"
sampler = "mylab:connect"
options = { url = "https://my-server.example" }
# run_options = { use_timeslot = true }
# pairs = ["q0-q1", "q1-q2"]    # default: every coupler
""",
    "qibolab": """\
name = "my-lab"                 # any label, for the tables
sampler = "qibolab:create_platform"
options = { name = "my_platform" }  # its folder in QIBOLAB_PLATFORMS
# pairs = ["q0-q1"]             # default: every pair that has a CZ
""",
    "cirq": """\
name = "fridge-2"
sampler = "mylab:connect"       # in mylab.py, beside this file; it gives a cirq.Sampler
pairs = ["q0-q1", "q1-q2"]
gate = "cz"                     # or "iswap", "sqrt_iswap", "sycamore"
""",
    "engine": """\
engine = { project = "my-project", processor = "my-processor" }
timeout = "30m"                 # for one job, with its time in the queue
""",
}


def start_for(kind: Kind, is_full: bool) -> bytes:
    if is_full:
        return files("qspe.deployments").joinpath("default.toml").read_bytes()
    head = "# `qspe init all.toml --full` lists every key.\n"
    if kind == "virtual":
        head += "# For a real device, give it --device ibm, iqm, qibolab, cirq or engine.\n"
    return f"{head}\n[device]\n{_STARTS[kind]}{_CAP}".encode()
