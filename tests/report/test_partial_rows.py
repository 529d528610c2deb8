"""The page of a trusted row whose angles are partly null."""

import re

from qspe.experiments.trains import plots as evidence
from qspe_core import Angles
from tests.stores import publish_angles


def test_what_was_not_measured_is_never_shown_as_a_number(report, tmp_path, monkeypatch):
    monkeypatch.setattr(evidence, "since_restart", lambda counts: [])
    stack = {"frame_step": 1.25, "frame_step_std": 0.02, "circuit_error": 0.03}
    publish_angles(tmp_path, {"q0-q1": Angles(None, 0.3, None, 0.1, 3.1)}, **stack)
    with report(tmp_path) as page:
        page.locator("#tables .pair").click()
        details = " ".join(page.locator("#detail").inner_text().split())
        assert "θ not determined ζ 300.00 ± 0.10 mrad γ 100.00" in details
        assert "Step of the frames 1250 ± 20 mrad Scatter beyond shot noise 3 %" in details
        assert not re.search(r"\b(nan|null|undefined)\b", page.inner_text("body"), re.IGNORECASE)
