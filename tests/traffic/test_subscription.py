"""Mosquitto grants every subscription, so a stand-in plays a broker that refuses one."""

import socket

import pytest

from tests.support.agent_process import WAIT_S, running_agent, write_config

CONNACK, GRANTED, REFUSED = b"\x20\x02\0\0", b"\1", b"\x80"


def read_packet(stream):
    stream.read(1)
    length = shift = 0
    while True:
        (byte,) = stream.read(1)
        length, shift = length | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            return stream.read(length)


@pytest.mark.integration
def test_a_refused_subscription_to_limits_leaves_the_agent_connected(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(WAIT_S)
        config = write_config(tmp_path, "a", port=server.getsockname()[1])
        with running_agent(config) as agent, server.accept()[0] as client, client.makefile("rb") as stream:
            read_packet(stream)
            client.sendall(CONNACK)
            subscribe = read_packet(stream)
            assert subscribe.endswith(b"/limits\1")
            client.sendall(b"\x90\x05" + subscribe[:2] + GRANTED * 2 + REFUSED)
            agent.wait_for_log("limits, so traffic is not shaped")
            assert b"/report" in read_packet(stream)
            assert "lost" not in agent.log
