"""The operator's commands, against a server that plays the controller."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from meshloom_controller.cli.contact import salvage
from tests.support.command_line import meshloom

TOKEN = "correct-horse-battery"
VIDEO = {"id": "video", "source": "a", "target": "b", "mbps": 4, "priority": 2}


class Handler(BaseHTTPRequestHandler):
    def answer(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((self.path, self.headers.get("Authorization")))
        status, body = self.server.reply
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    do_GET = do_POST = answer

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.reply = (
            [],
            (200, {"mode": "active", "reason": "", "intent": {"demands": [VIDEO]}}),
        )
        server.config = tmp_path / "controller.toml"
        server.config.write_text(
            f'state_dir = "kept"\n[mqtt]\nport = 1\n[http]\nport = {server.server_port}\n'
        )
        (tmp_path / "kept").mkdir()
        (tmp_path / "kept/token").write_text(TOKEN)
        monkeypatch.setenv("MESHLOOM_CONFIG", str(server.config))
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize(
    "mistake",
    [
        "[timing]\nsetle_s = 1",
        "[planning]\nchannels = [36,",
        '[planning\nobjective = "channels',
        "[[demands]]",
    ],
)
def test_pause_works_with_a_broken_config_and_says_that_it_is_broken(server, capsys, mistake):
    server.config.write_text(server.config.read_text() + mistake)
    assert "the config is broken" in meshloom(capsys, "pause")
    assert server.requests == [("/api/commands/pause", f"Bearer {TOKEN}")]


@pytest.mark.parametrize(
    "text",
    [
        "[http]\nport = 97 60",
        "[http]\nprot = 9760",
        "[htpp]\nport = 9760",
        "[mqtt]\nport = 1\nhttp]\nport = 9760",
        "[mqtt]\nport = 1\nport = 9760",
        "http = {port = 9760",
        "not a config",
        "",
    ],
)
def test_an_address_that_is_in_doubt_is_not_guessed(tmp_path, text):
    (tmp_path / "controller.toml").write_text(text)
    assert salvage(tmp_path / "controller.toml") is None


def test_a_stray_byte_or_a_no_break_space_does_not_hide_the_address(tmp_path):
    (path := tmp_path / "controller.toml").write_bytes(
        b'state_dir =\xc2\xa0"kept"\n# \xff\n[http]\nport = 9760'
    )
    assert (salvage(path).state_dir, salvage(path).http.port) == (tmp_path / "kept", 9760)


def test_without_a_usable_config_the_options_are_enough(server, capsys):
    server.config.write_text("[http]\nport = x")
    assert "give --url" in meshloom(capsys, "pause", status=2)
    token = server.config.with_name("kept") / "token"
    meshloom(capsys, "pause", "--url", f"127.0.0.1:{server.server_port}", "--token-file", token)
    assert server.requests == [("/api/commands/pause", f"Bearer {TOKEN}")]


def test_demand_add_says_what_it_replaces(server, capsys):
    server.config.write_text(
        server.config.read_text() + '[[demands]]\nid="cam"\nsource="x"\ntarget="y"\nmbps=1'
    )
    said = meshloom(capsys, "demand", "add", "video", "a", "c", 1)
    assert "replaces the one for 4 Mbit/s from a to b, which had priority 2." in said
    assert "overrides the config's demand for 1 Mbit/s" in meshloom(
        capsys, "demand", "add", "cam", "a", "c", 2
    )
    assert (
        meshloom(capsys, "demand", "add", "new", "a", "c", 1) == "Demand new asks for 1 Mbit/s from a to c.\n"
    )
    assert json.loads(meshloom(capsys, "demand", "add", "video", "a", "c", 1, "--json"))["replaced"] == VIDEO


@pytest.mark.parametrize(
    ("reply", "status", "words"),
    [
        ((409, {"error": "unknown node"}), 2, "unknown node"),
        ((409, {"error": "a rollout is under way", "retry": True}), 1, "under way"),
        ((503, {"error": "disk full"}), 1, "disk full"),
        ((404, {"detail": "another program"}), 1, "no Meshloom controller"),
        ((200, {"detail": "another program"}), 1, "no Meshloom controller"),
    ],
)
def test_the_exit_status_tells_a_refusal_from_a_passing_failure(server, capsys, reply, status, words):
    server.reply = reply
    assert words in meshloom(capsys, "drain", "a", status=status)
