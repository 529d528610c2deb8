"""Breaks the source in places that matter, one at a time, to see that a test fails each time.

Run it in a checkout with no uncommitted work: ./run python -m tests.mutations
"""

import subprocess
import sys
from pathlib import Path

FIT, LINK = "tests/core/test_estimation.py", "tests/backends/test_link.py"
FRAMES, MODEL = "tests/core/test_frames.py", "tests/core/test_model.py"
DRIVES = "tests/core/test_drives_phase.py"
VALIDATE, STORE = "tests/flows/test_validate.py", "tests/store/test_store.py -k 'not crash'"
CORRECT, IMPORT = (
    "tests/test_compensation.py -k 'better or old'",
    "tests/exchange -k 'saved or doubt'",
)

#: A file, a text in it, what replaces that, and the tests that should notice.
MUTATIONS = [
    ("qspe_core/fit/gate/allowances.py", "not best.cost < fit.cost - 1", "True", "tests/core/test_timing.py -k allows"),
    ("qspe/steps/retuning.py", "gained < _REAL_STDS * std", "False", "tests/flows/test_retune.py -k undone"),
    ("qspe/store/journal.py", "    if journal.snapshot:\n        state", "    if False:\n        state", "tests/flows/test_retune.py -k meanwhile"),
    ("qspe_core/fit/phase_model/estimation.py", "if width > 1e-4 * depth", "if False", "tests/core/test_phases.py -k near"),
    ("qspe_core/ledger.py", "(q, -angle) for q", "(q, angle) for q", "tests/flows/test_phase_model.py -k any_layer"),
    ("qspe/correction/schedule.py", "if pads and", "if False and", "tests/on_qiskit/test_schedule.py -k either"),
    ("qspe/exchange/plan_results.py", "2 * registers, base)[::-1]", "2 * registers, base)", "tests/exchange/test_plan_results.py -k own_angles"),
    ("qspe_core/designs/timing.py", "wrap(2 * pi * twin / train.twins)", "0.0", "tests/core/test_timing.py -k pulls"),
    ("qspe_core/fit/ramsey/timing.py", "(partner - 0.5) * train.depth", "partner * train.depth", "tests/core/test_timing.py -k separates"),
    ("qspe_core/fit/adjustments.py", "phi - self._pull.value", "phi", "tests/core/test_leakage.py -k bias"),
    ("qspe/experiments/gates/combined.py", '["leakage"] / 4', '["leakage"] * 0', "tests/flows/test_extensions.py -k publishes"),
    ("qspe_core/gates.py", "wrap(-2 * omega)", "wrap(2 * omega)", FIT),
    ("qspe_core/gates.py", "zeta=wrap(-self.zeta)", "zeta=wrap(self.zeta)", "tests/core/test_names.py"),
    ("qspe_core/sampling.py", "(0, 1), (1, 0), (1, 1)", "(1, 0), (0, 1), (1, 1)", FIT),
    ("qspe_core/in_cirq.py", "if tagged else found", "if False else found", FRAMES + " -k sent"),
    ("qspe_core/cycles.py", '"z" if physical_z else', '"z" if physical_z is None else', FRAMES + " -k no_physical"),
    ("qspe_core/fit/gate/swap/peak_search.py", "            fit = rival", "            pass", FRAMES + " -k estimator"),
    ("qspe_core/fit/gate/swap/summary.py", "if fit.peak is None:\n        return theta", "if True:\n        return theta", FRAMES + " -k too_faint"),
    ("qspe_core/designs/exploring.py", "int(picks * max(lost, _LEAST_POPULATIONS) + 0.5)", "0", DRIVES + " -k by_its_populations"),
    ("qspe_core/fit/gate/swap/plain_zeta.py", "_BY_LENGTH = 0.3", "_BY_LENGTH = 0.0", DRIVES + " -k alignment"),
    ("qspe_core/designs/hints.py", "self._logs + evidence", "self._logs", DRIVES + " -k hints"),
    ("qspe_core/readout.py", " @ np.linalg.pinv(confusion)", "", FIT),
    ("qspe_core/paper/formulas.py", "/ (2 * contrast)", "/ 2", FIT),
    ("qspe_core/fit/gate/estimation.py", "wrap(formula[name] + turn)", "wrap(turn - formula[name])", FIT),
    ("qspe_core/fit/gate/polar.py", " - min(along, across) ** 2", "", "tests/core/test_adaptive.py -k lengthen"),
    ("qspe_core/fit/depolarizing.py", "1 - 4 * ratio", "1 - 3 * ratio", FIT),
    ("qspe_core/fit/coupling.py", "round(-expected", "round(expected", "tests/core/test_any_gate.py -k detuned"),
    ("qspe_core/fit/gate/allowances.py", "evidence < max(_DRIFT_EVIDENCE, _hopeless(steady))", "True", "tests/core/test_adaptive.py -k drift_widens"),
    ("qspe_core/fit/gate/allowances.py", "evidence < _hopeless(fit)", "True", "tests/core/test_adaptive.py -k each_shot"),
    ("qspe_core/fit/gate/allowances.py", "not variances.any() and fit.effects.misfit is None", "True", "tests/core/test_chosen.py -k real_misfit"),
    ("qspe_core/compensation.py", "gamma + phi", "gamma - phi", CORRECT),
    ("qspe_core/jumps.py", "turn = pi *", "turn = 0 *", "tests/core/test_jumps.py"),
    ("qspe/store/snapshot.py", "else angles.reversed()", "else angles", CORRECT),
    ("qspe/store/snapshot.py", "if not allow_expired and row", "if False and row", CORRECT),
    ("qspe/store/current.py", '"stale" if own', '"ok" if own', "tests/store/test_current.py"),
    ("qspe/store/files.py", "hexdigest() != expected", "hexdigest() == ''", STORE),
    ("qspe/exchange/counts_file.py", "0.0 - omega", "omega", IMPORT),
    ("qspe/device/link.py", "retry_if_exception(self._may_pass)", "retry_if_exception(bool)", LINK + " -k hopeless"),
    ("qspe_core/designs/rounds.py", "_missing(wanted, done)", "wanted", "tests/backends/test_acquisition.py"),
    ("schemas/expectations.py", '_at_least("value", "low")', '_at_least("value", "value")', VALIDATE),
    ("schemas/results.py", 'readout_error_a: float = column(_READOUT, required_if="has_readout")', "readout_error_a: float = column(_READOUT)", VALIDATE),
    ("qspe_core/model/jitter.py", "by_zeta, 1)", "by_zeta, 1) / 2", MODEL),
    ("qspe_core/model/frames.py", "-self._start, -cycles", "-self._start, cycles", MODEL),
    ("schemas/fields.py", "info.context == REVEAL or not value", "True", "tests/flows/test_api.py -k subflow"),
    ("qspe/backends/lab.py", "for folder in folders:", "for folder in []:", "tests/flows/test_api.py -k alone"),
    ("qspe/steps/validation.py", 'result_format="COMPLETE"', 'result_format="SUMMARY"', VALIDATE),
    ("qspe/steps/run.py", "wanted and not self.rejections", "wanted", "tests/flows/test_sweep.py -k rejected"),
]  # fmt: skip


def survives(name, old, new, tests):
    path = Path(name)
    source = path.read_text("utf-8")
    if source.count(old) != 1:
        sys.exit(f"{name} has {old!r} {source.count(old)} times")
    path.write_text(source.replace(old, new), "utf-8")
    try:
        command = f"'{sys.executable}' -B -m pytest -x -n 0 -m '' {tests}"
        return subprocess.run(command, shell=True, capture_output=True).returncode != 1
    finally:
        path.write_text(source, "utf-8")


if __name__ == "__main__":
    survivors = [f"{name}: {old}" for name, old, *rest in MUTATIONS if survives(name, old, *rest)]
    print(f"{len(MUTATIONS) - len(survivors)} of {len(MUTATIONS)} mutations fail a test")
    sys.exit("\n".join(survivors) or None)
