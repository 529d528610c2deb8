"""The manual's examples run."""

import re
from pathlib import Path

import pytest

import qspe
import qspe_core
from qspe.config_file import read_config

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    pattern = re.compile(f"```{language}\n(.*?)```", re.DOTALL)
    return [block for page in PAGES for block in pattern.findall(page.read_text("utf-8"))]


def test_python_examples_run(sweep, tmp_path, monkeypatch):
    sweep(tmp_path / "qspe-store", device={"pairs": ["q3_6-q3_7"]})
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks("python"):
        exec(block, names)
    assert names["history"][0][1] == names["gates"]["theta"][0]


@pytest.mark.parametrize("block", blocks("toml"))
def test_configurations_are_valid(block, tmp_path):
    (tmp_path / "example.toml").write_text(block, "utf-8")
    assert read_config(tmp_path / "example.toml").model_fields_set


@pytest.mark.parametrize("package", [qspe, qspe_core])
def test_every_public_name_is_documented(package):
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    for name in package.__all__:
        assert getattr(package, name)
        assert f"`{name}" in manual
