"""IBM's own back end, Sampler, Batch and jobs, with a stand-in for the service behind them."""

from functools import cache
from types import SimpleNamespace

import numpy as np
from qiskit.circuit.library import RZGate
from qiskit.primitives.containers import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService, RuntimeJobV2
from qiskit_ibm_runtime.fake_provider import FakeTorino
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

from tests.labs.gate_level import chances, readings

DONE = {"status": "Completed"}


@cache
def _torino():
    fake = FakeTorino()
    return fake.configuration(), fake.properties()


class Service(QiskitRuntimeService):
    """It is its own client too, and connects to nothing. `state` answers each poll of a job."""

    is_local = False

    def __init__(self, state=lambda job: DONE, quota=600):
        self.state, self.quota, self.random = state, quota, np.random.default_rng(0)
        self.sent, self.sessions, self.closed = [], [], []
        self.chip = IBMBackend(_torino()[0], self, self, instance="crn")
        self.chip.properties = lambda **_: _torino()[1]

    @property
    def bill(self):
        return sum(2 + job.shots * self.chip.default_rep_delay for job in self.sent)

    def usage(self):
        return {"usage_remaining_seconds": self.quota - self.bill}

    def _get_api_client(self, instance=None):
        return self

    def create_session(self, backend, instance, max_time, mode):
        self.sessions.append(mode)
        return {"id": f"{mode}-{len(self.sessions)}"}

    def close_session(self, session_id):
        self.closed.append(session_id)

    def _run(self, program_id, inputs, options, session_id=None, **_):
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[inputs["schema_version"]]
        program = converter.decoder(converter.model(**inputs))[0]
        arrays = [self._shots(item, program.shots) for item in program.items]
        job = SimpleNamespace(
            number=len(self.sent),
            polls=0,
            is_cancelled=False,
            session=session_id,
            options=options,
            shots=sum(bits.size // bits.shape[-1] for bits in arrays),
            result=PrimitiveResult(
                SamplerPubResult(
                    DataBin(c=BitArray.from_bool_array(bits, "little"), shape=bits.shape[:-2])
                )
                for bits in arrays
            ),
        )
        self.sent.append(job)
        return self.job(f"job-{job.number}")

    def _shots(self, item, shots):
        circuit = item.circuit
        steps = [(x, [circuit.find_bit(q).index for q in x.qubits]) for x in circuit.data]
        read = [on[0] for each, on in steps if each.name == "measure"]
        gates = [(x, on) for x, on in steps if x.name not in ("measure", "barrier", "delay")]

        @cache
        def of_row(row):
            values = dict(zip(circuit.parameters, row, strict=True))

            def matrix(each):
                if each.name == "rz":
                    return RZGate(values.get(each.params[0], each.params[0])).to_matrix()
                return None if each.name == "cz" else each.matrix

            return chances([(matrix(each), on) for each, on in gates], read)

        if not circuit.num_parameters:
            return readings(of_row(()), shots, self.random).astype(bool)
        rows = map(tuple, np.atleast_2d(item.circuit_arguments))
        return np.array([readings(of_row(row), shots, self.random) for row in rows], bool)

    def job(self, job_id):
        decoder = SimpleNamespace(is_applicable=bool, decode=lambda name: self._named(name).result)
        return RuntimeJobV2(self.chip, self, job_id, "executor", self, result_decoder=[decoder])

    def _named(self, job_id):
        return self.sent[int(job_id.removeprefix("job-"))]

    def job_get(self, job_id, **_):
        job = self._named(job_id)
        job.polls += 1
        return {"state": {"status": "Cancelled"} if job.is_cancelled else self.state(job)}

    def job_results(self, job_id):
        return job_id

    def job_cancel(self, job_id):
        self._named(job_id).is_cancelled = True
