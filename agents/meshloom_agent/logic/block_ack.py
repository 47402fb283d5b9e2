"""Keeps a working Block Ack session with each radio neighbour, for each class of users' traffic.

Hellos and the other echoes are sent as voice, which is never aggregated, so they miss two faults:

- mac80211 opens a session with a class's first frame. Until the peer agrees it holds 64 frames and drops
  the rest. An echo in each class opens the sessions before traffic comes.
- A session that outlives the neighbour's reboot drops all its frames (see radio/delba.py). The echoes then
  get no reply, and a DELBA makes the neighbour open a new one.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from meshloom_agent.backends import Echo, Echoes
from meshloom_agent.outputs import Log

CLASSES = {0: "best-effort", 1: "background", 5: "video"}
"""By TID, the Wi-Fi classes that the three priorities are sent in."""
REPEAT_S = 5.0
"""A handshake can fail, and either end can close an idle session."""
MISSES = 6
"""So many echoes go in a row, with the hellos. Each further DELBA waits for twice as many misses."""


@dataclass(slots=True)
class _Session:
    due_at: float
    misses: int = 0
    misses_allowed: int = MISSES


class BlockAckWatch:
    def __init__(self, echoes: Echoes, probe_s: float) -> None:
        self._echoes, self._probe_s = echoes, probe_s
        self._sessions: dict[tuple[str, str, int], _Session] = {}

    def on_reply(self, port: str, mac: str, tid: int, now: float) -> None:
        if (port, mac, tid) in self._sessions:
            self._sessions[port, mac, tid] = _Session(now + REPEAT_S)

    def step(self, links: Mapping[tuple[str, str], bool], now: float) -> list[Log]:
        """`links` has each working link's port and MAC, and whether the neighbour answers voice echoes."""
        keys = ((*link, tid) for link in links for tid in CLASSES)
        self._sessions = {key: self._sessions.get(key) or _Session(now) for key in keys}
        logs = []
        for (port, mac, tid), session in self._sessions.items():
            if now < session.due_at:
                continue
            if session.misses >= session.misses_allowed:
                session.misses_allowed *= 2
                if links[port, mac] and self._echoes.restart_block_ack(port, mac, tid):
                    text = (
                        f"{mac} on {port} passes no {CLASSES[tid]} frames: restarting its Block Ack session"
                    )
                    logs.append(Log("warning", text))
            session.misses += 1
            session.due_at = now + (self._probe_s / 2 if session.misses <= MISSES else REPEAT_S)
            self._echoes.send(Echo(port, mac, 0, is_large=False, tid=tid))
        return logs
