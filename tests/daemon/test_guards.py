"""Who may connect, and what is refused."""

import shutil

import pytest
import zmq

from lcm_stream import LcmStreamError, LcmStreamWarning
from lcm_stream.clients import Keys
from lcm_stream.service.config import Config
from tests.support.audio import RATE, conversation
from tests.support.processes import ANY_PORT, Daemon, RawClient, cli, lasting, refused, until, wait_for

OWN = {"stream": "talk", "token": "mine"}
NEW = {"stream": "other", "token": "mine", "sample_rate": RATE}
REFUSALS = [
    ("open", NEW | {"sample_rate": 1}, "bad_sample_rate"),
    ("open", NEW | {"channels": 33}, "bad_channels"),
    ("open", NEW | {"encoding": "mp3"}, "bad_encoding"),
    ("open", NEW | {"stream": "x" * 129}, "bad_name"),
    ("open", NEW | {"stream": "a/b"}, "bad_name"),
    ("open", NEW | {"settings": {"speakers": 65}}, "bad_settings"),
    ("open", NEW | {"settings": {"model": "/some/file"}}, "bad_settings"),
    ("open", NEW | {"settings": {"method": "vb"}}, "bad_settings"),
    ("open", NEW | {"v": 2}, "bad_version"),
    ("open", NEW | {"resume": True}, "cannot_resume"),
    ("open", NEW | {"stream": "talk", "token": "theirs"}, "stream_taken"),
    ("audio", {"stream": "talk", "token": "theirs", "offset": 0, "samples": b"\0" * 4}, "stream_taken"),
    ("end", {"stream": "talk", "token": "theirs", "offset": 0}, "stream_taken"),
    ("audio", OWN | {"offset": 0, "samples": b"\0" * 3}, "bad_message"),
    ("audio", OWN | {"offset": -1, "samples": b""}, "bad_message"),
    ("audio", OWN | {"offset": 5, "samples": b"\0" * 4}, "out_of_order"),
    ("audio", OWN | {"offset": 0, "samples": b"\0" * (2 << 20)}, "too_large"),
    ("audio", OWN | {"offset": 0, "samples": b"\0" * 44 * RATE}, "overrun"),
    ("gap", OWN | {"offset": 0, "frames": 10**12}, "too_large"),
    ("end", OWN | {"offset": 9}, "out_of_order"),
    ("name", {"stream": "talk", "speaker": "S1", "name": "Ann", "save": True}, "no_voices"),
    ("snapshot", {"stream": "never"}, "unknown_stream"),
    ("dance", {}, "bad_message"),
]


def test_each_refusal_has_its_code_and_harms_nothing(daemon, talk_events):
    with RawClient(daemon.ingest) as client:
        client.ask("open", **OWN, sample_rate=RATE, encoding="f32")
        assert [client.ask(kind, **fields)["code"] for kind, fields, _ in REFUSALS] == [code for *_, code in REFUSALS]
        for frames in (
            [b""],
            [b"\xc1"],
            [b"\x91" * 5000],
            [b"\x81\x01\x02"],
            [b"\xdd\xff\xff\xff\xff"],
            [b"\x80", b"\x80"],
        ):
            client.socket.send_multipart(frames)
            assert client.receive()["code"] == "bad_message"
        for offset in range(0, len(conversation()), 5 * RATE):
            client.send("audio", **OWN, offset=offset, samples=conversation()[offset : offset + 5 * RATE].tobytes())
            assert client.receive()["type"] == "ack"
        assert client.ask("end", **OWN, offset=len(conversation()))["type"] == "ended"
    assert lasting(daemon.events("talk")) == lasting(talk_events)


def test_the_limit_on_streams():
    with Daemon("--max-streams", 1) as daemon:
        with daemon.sender("first"), pytest.raises(LcmStreamError) as refusal:
            daemon.sender("second")
        assert refusal.value.code == "too_many_streams"
        daemon.sender("second").close()


def test_only_listed_keys_can_send_or_listen_and_only_while_listed(tmp_path, talk_file, talk_events):
    for name in ("server", "friend", "stranger"):
        cli("keys", name, "--dir", tmp_path)
    assert (tmp_path / "friend.key_secret").stat().st_mode & 0o077 == 0
    assert "exists" in refused("keys", "friend", "--dir", tmp_path)
    (tmp_path / "allowed").mkdir()
    shutil.copy(tmp_path / "friend.key", tmp_path / "allowed")
    friend, stranger = (
        Keys(tmp_path / f"{name}.key_secret", tmp_path / "server.key") for name in ("friend", "stranger")
    )

    with (
        Daemon("--key", tmp_path / "server.key_secret", "--allow", tmp_path / "allowed") as daemon,
        daemon.subscriber(keys=stranger) as unlisted,
        daemon.subscriber() as keyless,
    ):
        cli(
            "send",
            talk_file,
            "--ingest",
            daemon.ingest,
            "--speed",
            0,
            "--key",
            friend.secret,
            "--server-key",
            friend.server,
        )
        assert lasting(daemon.events("talk", keys=friend)) == lasting(talk_events)
        for keys, why in ((stranger, "refused the key"), (None, "need --key")):
            with pytest.raises(LcmStreamError, match=why):
                daemon.sender("intruder", keys=keys, timeout=5)
        with pytest.warns(LcmStreamWarning) as warned:
            assert unlisted.receive(1.5) is keyless.receive(0.3) is None
        assert ["refused the key" in str(warning.message) for warning in warned].count(True) == 1
        assert "refused the unlisted key" in daemon.log

        shutil.copy(tmp_path / "stranger.key", tmp_path / "allowed")
        assert lasting(until(unlisted, "end")) == lasting(talk_events)
        with daemon.subscriber("later", keys=friend) as staying, daemon.control(keys=stranger) as control:
            control.status()
            (tmp_path / "allowed" / "stranger.key").unlink()
            with pytest.warns(LcmStreamWarning, match="refused the key"):
                wait_for(lambda: not unlisted.receive(0.1) and unlisted.trouble)
            with pytest.raises(LcmStreamError, match="refused the key"):
                control.status()
            daemon.send("later", conversation()[:RATE], keys=friend)
            assert until(staying, "end")[-1].heard == 1
            assert unlisted.receive(0.3) is staying.trouble is None


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "[::]", "eth0", "127.0.0.1.example"])
def test_other_machines_need_keys_or_a_flag(host, tmp_path):
    """Only the configuration is made; nothing is bound."""
    for option in ("ingest", "publish"):
        open_to_all = {option: f"tcp://{host}:7000"}
        with pytest.raises(LcmStreamError, match="--insecure"):
            Config(**open_to_all)
        with pytest.raises(LcmStreamError, match="go together"):
            Config(**open_to_all, key=tmp_path)
        assert Config(**open_to_all, insecure=True).insecure
        assert Config(**open_to_all, key=tmp_path, allow=tmp_path).key
    with pytest.raises(LcmStreamError, match="--insecure"):
        Config(metrics=f"{host}:9000")


def test_an_address_in_use_is_not_taken(tmp_path):
    with Daemon(ingest=f"ipc://{tmp_path}/in") as daemon:
        assert "in use" in refused("serve", "--ingest", daemon.ingest, "--publish", ANY_PORT)
        assert "in use" in refused("serve", "--ingest", ANY_PORT, "--publish", daemon.publish)
        assert "0 running streams" in cli("status", "--ingest", daemon.ingest).stdout
    (tmp_path / "notes").write_text("keep me")
    assert "a file is there" in refused("serve", "--ingest", f"ipc://{tmp_path}/notes", "--publish", ANY_PORT)


def test_junk_on_the_publishing_socket(daemon):
    with zmq.Context.instance().socket(zmq.XSUB) as socket, daemon.subscriber() as subscriber:
        socket.linger = 1000
        socket.connect(daemon.publish)
        for junk in (b"", b"\x01\xff\xfe/", b"\x01\0/", b"\x02hello", b"\x00never"):
            socket.send(junk)
        daemon.send("talk", conversation()[:RATE])
        assert until(subscriber, "end")[-1].heard == 1
