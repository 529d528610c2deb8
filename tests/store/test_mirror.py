"""Readers elsewhere see what the store has, and no mirror can harm a run."""

import shutil
import threading
from pathlib import Path
from urllib.parse import quote

import cirq
import pytest

import qspe
from qspe.cli.status import status_command
from qspe.config_file import read_config
from qspe.errors import Unreachable, UsageError
from qspe.store import edits, mirror
from qspe.store.layout import Store
from qspe.store.remote import RemotePath, RemoteStore
from qspe.store.upkeep import find_damage
from qspe_core import Angles
from qspe_core.pairs import Pair
from tests.flows.test_secrets import everything_in
from tests.store import s3
from tests.stores import publish_angles
from tests.test_docs import blocks

CHIP = {"device": {"virtual": "grid"}, "simulation": {"grid": [1, 3]}}
CHIP["protocol"] = {"design": "uniform", "max_depth": 3, "shots_per_pair": 40_000}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def no_cloud(monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")


@pytest.fixture(scope="module")
def s3_port(tmp_path_factory):
    with s3.seaweed(tmp_path_factory.mktemp("s3")) as port:
        yield port


@pytest.fixture
def gate(s3_port):
    yield (own := s3.Gate(s3_port))
    own.close()


def s3_url(gate, folder, secret=s3.SECRET):
    options = f"scheme=http&endpoint_override=127.0.0.1:{gate.port}&region={s3.REGION}"
    return f"s3://{s3.KEY}:{quote(secret, '')}@{s3.BUCKET}/{folder.name}?{options}"


@pytest.fixture(params=["file", pytest.param("s3", marks=pytest.mark.slow)])
def url(request, tmp_path):
    if request.param == "file":
        return (tmp_path / "far away").as_uri()
    return s3_url(request.getfixturevalue("gate"), tmp_path)


def publish(store, zeta=0.0):
    publish_angles(store, {"q0-q1": Angles(zeta=zeta, phi=3.1), "q1-q2": Angles(zeta=zeta, phi=3)})


def assert_same(store, url):
    here, there = qspe.load(store), qspe.load(url)
    assert (there.id, there.owner, there.backend) == (here.id, here.owner, here.backend)
    for table in ("gates", "qubits", "neighbours"):
        assert there.rows(table) == here.rows(table)
    assert qspe.history(url).equals(qspe.history(store))


def test_every_publication_arrives_and_can_be_used(url, tmp_path):
    qspe.sweep(CHIP, store=(store := tmp_path / "store"), seed=1)
    qspe.sweep(CHIP | {"publish": {"mirror": url}}, store=store, seed=2)
    assert_same(store, url)
    qspe.refresh(store=store, seed=3)
    assert qspe.history(url, qubits=["q0_1"]).equals(qspe.history(store, qubits=["q0_1"]))
    assert qspe.trends(url, table="costs").equals(qspe.trends(store, table="costs"))
    circuit = cirq.Circuit(cirq.CZ(*cirq.GridQubit.rect(1, 2)))
    here, there = (qspe.load(each) for each in (store, url))
    assert qspe.compensate(circuit, there) == qspe.compensate(circuit, here)
    assert qspe.noise_properties(there).readout_errors == qspe.noise_properties(here).readout_errors
    edits.invalidate(Store(store), [Pair.parse("q0_0-q0_1")])
    assert_same(store, url)
    assert (there.id, there.gates["status"][0]) == (here.id, "ok")
    assert not find_damage(Store(store))
    assert "counts.parquet" not in (RemotePath.of(url) / "runs" / here.id).names()

    (example,) = (block for block in blocks("python") if "s3://" in block)
    exec(example.replace("s3://bucket/fridge-2", url), names := {})
    assert names["worst"] == [
        ("q0_1-q0_2", qspe.load(store).gates["gate_error"][1]),
        ("q0_0-q0_1", None),
    ]

    with pytest.warns(UserWarning, match="has no mirror"):
        qspe.sweep(CHIP, store=store, seed=4)
    assert qspe.load(url).id != qspe.load(store).id


def test_a_copy_that_stops_at_any_file_leaves_a_whole_snapshot(url, tmp_path, monkeypatch):
    publish(store := tmp_path / "store")
    mirror.copy(Store(store), RemoteStore(url))
    write, seen = RemotePath.write_bytes, []

    def watched(path, data):
        seen.append((set(qspe.load(url).gates["zeta"]), set(qspe.history(url)["zeta"])))
        write(path, data)

    publish(store, zeta=0.1)
    monkeypatch.setattr(RemotePath, "write_bytes", watched)
    mirror.copy(Store(store), RemoteStore(url))
    old, new = ({0}, {0}), ({0.1}, {0, 0.1})
    assert len(seen) > 10
    assert seen == [old] * (len(seen) - 2) + [new] * 2


def test_a_reader_beside_the_copies_never_sees_a_mix(url, tmp_path):
    publish(store := tmp_path / "store")
    mirror.copy(Store(store), RemoteStore(url))

    def publishing():
        for step in range(1, 12):
            publish(store, zeta=step / 100)
            mirror.copy(Store(store), RemoteStore(url))

    (writer := threading.Thread(target=publishing)).start()
    seen = []
    while writer.is_alive():
        (zeta,) = set(qspe.load(url).gates["zeta"])
        seen.append(zeta)
    assert seen == sorted(seen)
    assert len(set(seen)) > 2
    assert_same(store, url)


@pytest.mark.slow
@pytest.mark.parametrize("state", ["down", "slow"])
def test_a_mirror_in_trouble_costs_no_run_shows_and_catches_up(state, gate, tmp_path, monkeypatch):
    config, store = CHIP | {"publish": {"mirror": (url := s3_url(gate, tmp_path))}}, tmp_path / "s"
    first = qspe.sweep(config, store=store, seed=1)
    status_command(store, False, check=True)
    gate.state = state
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="mirror .* is behind"):
        patch.setattr(mirror, "_WAIT_SECONDS", 3)
        assert qspe.refresh(store=store, seed=2).published
    with pytest.raises(qspe.QspeError, match=f"mirror s3://{s3.BUCKET}/{tmp_path.name} is behind"):
        status_command(store, False, check=True)
    if state == "down":
        with pytest.raises(Unreachable):
            qspe.history(url)
    gate.state = "open"
    assert qspe.load(url).id >= first.run_id
    monkeypatch.setattr(mirror, "_WAIT_SECONDS", 120)
    qspe.refresh(store=store, seed=3)
    status_command(store, False, check=True)
    assert_same(store, url)


@pytest.mark.slow
def test_credentials_reach_neither_the_store_nor_a_message(gate, tmp_path, capsys):
    url, store = s3_url(gate, tmp_path, secret="made/up+wrong-key"), tmp_path / "store"
    with pytest.warns(UserWarning, match="is behind.*ACCESS_DENIED") as told:
        assert qspe.sweep(CHIP | {"publish": {"mirror": url}}, store=store, seed=1).published
    status_command(store, True, False)
    with pytest.raises(Unreachable) as refusal:
        qspe.load(url)
    with pytest.raises(UsageError) as mistake:
        qspe.load(url.replace("scheme=", "shceme="))
    said = f"{told[0].message}{refusal.value}{mistake.value}{capsys.readouterr()}"
    assert not any(b"made" in data for data in (said.encode(), *everything_in(store)))


def test_a_history_is_not_cut_short_by_a_mirror_that_stops_answering(tmp_path, monkeypatch):
    for zeta in (0, 0.1):
        publish(store := tmp_path / "store", zeta)
    mirror.copy(Store(store), RemoteStore(url := (tmp_path / "far").as_uri()))
    read = RemotePath.read_bytes

    def failing(path):
        if path.name == "manifest.json":
            raise Unreachable("it has gone")
        return read(path)

    monkeypatch.setattr(RemotePath, "read_bytes", failing)
    with pytest.raises(Unreachable):
        qspe.history(url)


def test_no_store_writes_over_another_or_its_mirror(tmp_path):
    one, other, url = tmp_path / "one", tmp_path / "other", (tmp_path / "far").as_uri()
    for store in (one, other):
        publish(store)
    mirror.choose(Store(one), url)
    publish(one, zeta=0.1)
    for target in (url, one.as_uri()):
        mirror.choose(Store(other), target)
        with pytest.warns(UserWarning, match="another store's results"):
            publish(other, zeta=0.2)
    publish(shutil.copytree(one, tmp_path / "copy", symlinks=True), zeta=0.3)
    assert_same(one, url)
    assert set(qspe.load(url).gates["zeta"]) == {0.1}


@pytest.mark.parametrize("name", ["format-1", "format-2", "format-2-upkeep"])
def test_a_store_of_an_earlier_format_is_mirrored_whole(name, tmp_path):
    store = shutil.copytree(Path(__file__).with_name(name), tmp_path / "store")
    mirror.copy(Store(store), RemoteStore(url := (tmp_path / "far").as_uri()))
    assert_same(store, url)
    assert qspe.trends(url).equals(qspe.trends(store))


def test_mistakes_are_named(tmp_path):
    with pytest.raises(UsageError, match="holds no mirror"):
        qspe.load(tmp_path.as_uri())
    with pytest.raises(UsageError, match="cannot open s4://bucket: "):
        qspe.load("s4://key:made-up@bucket")
    with pytest.raises(UsageError, match=r"publish\.mirror: give a URL"):
        read_config({"publish": {"mirror": "bucket/fridge-2"}})
    with pytest.raises(UsageError, match="a folder of this machine"):
        qspe.sweep(CHIP, store=tmp_path.as_uri())
