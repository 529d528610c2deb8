"""Options and addresses reach neither the store, nor Prefect's records, nor the screen."""

import os
import stat
from pathlib import Path

import pandas as pd
import pytest

import qspe
from qspe.config_file import read_config
from qspe.errors import UsageError
from qspe.redaction import describe
from tests import labs

TOKEN, PIN = "made/up\\value", 987654321


class Talkative(labs.Line):
    def __init__(self, login):
        super().__init__()
        self.login = login

    def run_sweep(self, program, *arguments):
        if any(qubit.x == 3 for qubit in program.all_qubits()):
            raise ValueError(f"{self.login['word']} refused: {self.login}")
        assert self.login == {"word": TOKEN, "pin": PIN}
        return super().run_sweep(program, *arguments)


def everything_in(*folders):
    for path in (path for folder in folders for path in Path(folder).rglob("*")):
        if path.suffix == ".parquet":
            yield pd.read_parquet(path).to_csv().encode()
        elif path.is_file() and "state" not in path.parts:
            yield path.read_bytes()


@pytest.mark.slow
def test_they_are_kept_for_their_owner_alone(quick_sweep, prefect_url, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    device = {"sampler": f"{__name__}:Talkative", "pairs": ["q0-q1", "q2-q3"]}
    device |= {"options": {"login": {"word": TOKEN, "pin": PIN}}}
    hook, store = "http://127.0.0.1:1/made-up-hook", tmp_path / "store"
    with pytest.warns(UserWarning, match="the webhook failed"):
        first = quick_sweep(store, device=device, schedule={"webhook": hook, "heartbeat": hook})
    assert "*** refused" in first.gates["reasons"][1][0]
    assert qspe.refresh(store=store).published
    for data in everything_in(store, os.environ["PREFECT_HOME"]):
        assert not any(word in data for word in (b"made/up", b"made-up-hook", b"%d" % PIN))
    (kept,) = (tmp_path / "state" / "qspe").iterdir()
    assert stat.S_IMODE(kept.stat().st_mode) == 0o600

    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "stranger"))
    with pytest.raises(UsageError, match="give a configuration"):
        qspe.rerun(store=store)
    assert qspe.refit(store=store).rows("gates")[0]["status"] == "ok"


@pytest.mark.parametrize(
    "text",
    [
        '[schedule]\nwebhook = "htps://lab.example/made-up"',
        '[schedule]\nheartbeat = "https://lab.example/made-up',
        '[device]\nsampler = "a:b"\noptions = { login = made-up }',
        '[device.options]\nport = 5\nlogin = "made-up',
        '[device]\nsampler = "a:b"\noptions = "made-up"',
        'device = ["made-up"]',
    ],
)
def test_a_mistake_does_not_print_them(tmp_path, text):
    (tmp_path / "lab.toml").write_text(text)
    with pytest.raises(UsageError) as error:
        read_config(tmp_path / "lab.toml")
    assert "made-up" not in str(error.value)


def test_a_part_of_an_address_is_left_out_too():
    read_config({"schedule": {"webhook": "https://lab.example/hooks/T01/abcdefgh"}})
    assert describe(OSError("no /hooks/T01/abcdefgh")) == "OSError: no /hooks/T01/***"
