"""One pair's retune, in the lab's units: what to try, and whether to keep it."""

from collections.abc import Sequence
from math import hypot, nan, sqrt
from typing import NamedTuple

import numpy as np

from qspe.experiments.gates.result import GateResult
from qspe.schemas.config import Config, LeakageSection, Protocol
from qspe.schemas.records import Row
from qspe.schemas.results import Attempts, Detail
from qspe.schemas.retunes import KnobChange, RetuneTrial
from qspe_core.counts import total_shots
from qspe_core.designs.base import MIN_SHOTS_PER_DEPTH
from qspe_core.gates import Array, Measured, idle_phase, nominal_angles, swaps
from qspe_core.pairs import Pair
from qspe_core.tuning.tuner import Trial, Tuner, gain

Values = dict[str, float]
#: The most of the budget that the last, full measurement takes.
_FINAL_SHARE = 0.3
_TRIALS_PER_KNOB, _USEFUL_TRIAL = 4, 35_000
#: A pulse that is far off would wrap or leak away in a deeper train.
_TRIAL_DEPTH = 10
#: The first trial is what the gain and the noise are judged against, so its angles get more.
_FIRST_WEIGHT = 3
#: A gain of this many standard errors is real, and so is a rise of the noise.
_REAL_STDS, _NOISE_STDS = 3, 2.5


class TrialBudget(NamedTuple):
    """The configurations of the `first` trial, of any other, and of the `final` measurement."""

    first: Config
    trial: Config
    final: Config
    trials: int

    @classmethod
    def of(cls, config: Config) -> "TrialBudget":
        """Leakage is measured with or without its section, since a knob could make it worse."""
        assert config.retune
        leakage, shots = config.leakage or LeakageSection(), config.retune.shots_per_pair
        least = {"protocol": max(20_000, 2 * MIN_SHOTS_PER_DEPTH * config.deepest)}
        least |= {"leakage": 10_000, "timing": 30_000}
        sections = {"protocol": config.protocol, "leakage": leakage, "timing": config.timing}
        wanted = {
            n: own.shots_per_pair or config.protocol.shots for n, own in sections.items() if own
        }
        scale = min(1, _FINAL_SHARE * shots / sum(wanted.values()))
        given = {name: max(int(scale * n), min(n, least[name])) for name, n in wanted.items()}
        final = config.model_copy(update={"leakage": leakage}).with_shots(given)
        left, knobs = shots - sum(given.values()), len(config.retune.knobs)
        trials = max(min(_TRIALS_PER_KNOB * (knobs + 1), left // _USEFUL_TRIAL), knobs + 3)
        leak = left // (3 * trials + 2 * (_FIRST_WEIGHT - 1))  # The angles get twice that.

        def short(weight: int) -> Config:
            protocol = Protocol(
                max_depth=_TRIAL_DEPTH, shots_per_pair=2 * weight * leak, phase_model_share=0
            )
            own = {"protocol": protocol, "timing": None}
            own_leakage = leakage.model_copy(update={"shots_per_pair": leak})
            return config.model_copy(update=own | {"leakage": own_leakage})

        return cls(short(_FIRST_WEIGHT), short(1), final, trials)


class Retuning:
    """`earlier` has the stored trials of the pair's last retunes."""

    def __init__(
        self, pair: Pair, config: Config, old: Values, earlier: Sequence[Sequence[Row]]
    ) -> None:
        assert config.retune
        self._section, self._gate, self._old = config.retune, config.device.gate_of(pair), old
        self._origin = np.array(list(old.values()))
        self._low, self._high, self._steps = np.array(
            [(knob.min, knob.max, knob.step) for knob in self._section.knobs.values()]
        ).T
        usable = ([row for row in rows if self._is_usable(row)] for rows in earlier)
        self._earlier = [list(map(self._to_trial, rows)) for rows in usable if len(rows) > 2]
        self._tuner: Tuner | None = None
        self._trials: list[RetuneTrial] = []
        self._first_noise = Measured(nan, nan)
        self._after: Trial | None = None
        self._proposed: tuple[Values, Array] | None = None
        #: Why its old values stay, once that is settled.
        self.objection: str | None = None

    def ask(self) -> Values | None:
        """The values to try next; first the old ones."""
        if not self._trials:
            return self._old
        steps = self._tuner.ask() if self._tuner and not self.objection else None
        return None if steps is None else self._values(steps)

    def tell(self, values: Values, attempts: Attempts) -> None:
        trial, attempt = self._record(values, attempts), attempts["gates"]
        if attempt.problem.device_error or attempt.problem.out_of_time:
            self.objection = str(attempt.problem)
        elif self._tuner:
            self._tuner.tell(trial)
        elif not trial:
            self.objection = f"It cannot be measured as it is. {_reason(attempts)}"
        elif trial.infidelity.value < max(
            self._section.target_error, _REAL_STDS * trial.infidelity.std
        ):
            self.objection = "It is at its target, as far as one trial can tell."
        else:
            self._first_noise = _noise(attempts)
            low, high = ((edge - self._origin) / self._steps for edge in (self._low, self._high))
            sizes = bool(idle_phase(self._gate)), False, True
            self._tuner = Tuner(
                trial, (low, high), sizes, self._section.target_error, self._earlier
            )

    def proposal(self) -> Values | None:
        """The values for the full measurement."""
        if self.objection or not self._tuner:
            return None
        if not (steps := self._tuner.proposal()).any():
            self.objection = "No better values were found."
            return None
        return self._values(steps)

    def conclude(self, values: Values, attempts: Attempts) -> None:
        """Given the full measurement at the `proposal`."""
        assert self._tuner
        if not (after := self._record(values, attempts)):
            self.objection = f"The new gate is not trusted. {_reason(attempts)}"
            return
        self._after, self._proposed = after, (values, self._steps * self._tuner.error_bars(after))
        gained, std = gain(self._to_trial(self._trials[0].row()), after)
        old, new = self._first_noise, _noise(attempts)
        noisier = new.value - old.value
        if gained < _REAL_STDS * std:
            self.objection = f"The gain of {gained:.1e} ± {std:.1e} is not clear."
        elif noisier > max(gained, _NOISE_STDS * hypot(old.std, new.std)):
            self.objection = (
                f"The error from noise rose by {noisier:.1e}, which is more than the gain."
            )

    @property
    def was_measured(self) -> bool:
        return bool(self._trials) and self._trials[0].theta_error is not None

    def details(self, dry_run: bool) -> list[Detail]:
        outcome = "proposed" if dry_run else "kept"
        if self.objection:
            outcome = "restored" if len(self._trials) > 1 else "untouched"
        values, stds = self._proposed or ({}, [None] * len(self._old))
        before = self._to_trial(self._trials[0].row()) if self.was_measured else None
        changes = [
            KnobChange(
                knob=name,
                old=old,
                new=values[name] if outcome == "kept" else old,
                proposed=values.get(name),
                proposed_std=std,
                outcome=outcome,
                reason=self.objection or "A fresh measurement shows a real gain.",
                error_before=before.infidelity.value if before else None,
                error_after=self._after.infidelity.value if self._after else None,
            )
            for (name, old), std in zip(self._old.items(), stds, strict=True)
        ]
        return [*self._trials, *changes]

    def _record(self, values: Values, attempts: Attempts) -> Trial | None:
        row, used = Row(), [attempts[name] for name in ("leakage", "gates") if name in attempts]
        if all(attempt.is_trusted for attempt in used):
            found = {k: x for a in used if a.result for k, x in a.result.row().items()}
            row = {name: found[name] for name in ("leakage", "leakage_std") if name in found}
            for name in ("theta", "phi"):
                row[f"{name}_error"] = found[name] - getattr(nominal_angles(self._gate), name)
                row[f"{name}_error_std"] = found[f"{name}_std"]
        place, shots = (
            len(self._trials),
            sum(
                total_shots(a.counts) + (a.modelled.shots if a.modelled else 0)
                for a in attempts.values()
            ),
        )
        stored = RetuneTrial(trial=place, gate=self._gate, knobs=values, shots=shots, **row)
        self._trials.append(stored)
        return self._to_trial(stored.row()) if self._is_usable(stored.row()) else None

    def _is_usable(self, row: Row) -> bool:
        whole = row["theta_error"] is not None and (swaps(self._gate) or row["leakage"] is not None)
        return whole and row["gate"] == self._gate and dict(row["knobs"]).keys() == self._old.keys()

    def _to_trial(self, row: Row) -> Trial:
        values = np.array([dict(row["knobs"])[name] for name in self._old])
        theta = abs(row["theta_error"]) if idle_phase(self._gate) else row["theta_error"]
        leak = leak_std = nan
        if row["leakage"] is not None:
            leak = sqrt(row["leakage"])
            leak_std = sqrt(row["leakage"] + row["leakage_std"]) - leak
        return Trial(
            (values - self._origin) / self._steps,
            np.array([theta, row["phi_error"], leak]),
            np.array([row["theta_error_std"], row["phi_error_std"], leak_std]),
        )

    def _values(self, steps: Array) -> Values:
        values = np.clip(self._origin + steps * self._steps, self._low, self._high)
        return dict(zip(self._old, values.tolist(), strict=True))


def _noise(attempts: Attempts) -> Measured:
    result = attempts["gates"].result
    assert isinstance(result, GateResult)
    return Measured(result.incoherent_error, result.incoherent_error_std)


def _reason(attempts: Attempts) -> str:
    verdicts = (attempt.verdict for attempt in attempts.values() if not attempt.is_trusted)
    return next((verdict.reasons[0] for verdict in verdicts if verdict), "Its leakage is unknown.")
