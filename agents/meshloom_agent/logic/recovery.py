"""How a node that is cut off rejoins: revert the last retune, go to the home channels, then scan."""

from random import Random

from meshloom_agent.logic.follower import Follower
from meshloom_agent.logic.neighbours import Neighbours
from meshloom_agent.logic.search import Search
from meshloom_agent.logic.tuner import Tuner
from meshloom_agent.outputs import Log, Parent
from meshloom_agent.settings import Timing
from meshloom_schemas.wire import Tuning


class Recovery:
    """Decides when a node reverts or scans. `Follower` and `Search` carry that out."""

    def __init__(
        self,
        tuner: Tuner,
        follower: Follower,
        neighbours: Neighbours,
        timing: Timing,
        random: Random,
        now: float,
    ) -> None:
        self._tuner = tuner
        self._follower = follower
        self._neighbours = neighbours
        self._timing = timing
        self._search = Search(timing, random)
        self._contact_at = now
        self._lost = False

    def in_contact(self, parent: Parent | None, now: float) -> Log | None:
        """Run while this node is a root or has a parent: it then searches only where it is told to."""
        self._contact_at = now
        visit, was_lost, self._lost = self._search.visit, self._lost, False
        state = self._follower.state
        places = [each for each in (state.search if state else ()) if not self._tuner.check([each])]
        if was_lost or not places or (visit and visit not in places):
            self._search.stop()
        if was_lost and visit and parent and self._name(visit.mac) == parent.port:
            # A radio that did not obey the visit has heard the mesh where it still is.
            mhz = self._tuner.ports[visit.mac].mhz or visit.mhz
            self._follower.abandon_for([Tuning(visit.mac, mhz)])
            self._tuner.visit = None
            return Log("info", f"found the mesh at {mhz} MHz")
        self._scan(places, now)
        return None

    def cut_off(self, now: float) -> Log | None:
        """Run while an in-band node has no parent."""
        if self._follower.way_back:
            if now - max(self._contact_at, self._follower.retuned_at) < self._timing.revert_after_s:
                return None
            self._follower.go_back()
            self._contact_at = now
            return Log("warning", "no way to the broker since the last change: going back")
        if now - self._contact_at < self._timing.lost_after_s:
            return None
        if self._lost:
            self._scan(self._every_other_channel(), now)
            return None
        self._lost = True
        self._search.stop()
        self._send_quiet_radios_home()
        return Log(
            "warning", "no way to the broker: radios without neighbours go home, and the search begins"
        )

    def _send_quiet_radios_home(self) -> None:
        homes = self._tuner.homes
        away = {mac for mac, base in self._tuner.base().items() if homes.get(mac, base.mhz) != base.mhz}
        if quiet := sorted(away - self._radios_in_use()):
            self._follower.abandon_for(Tuning(mac, homes[mac]) for mac in quiet)

    def _scan(self, places: list[Tuning], now: float) -> None:
        if places:
            base = self._tuner.base()
            # Record the present channels first, so that the radio returns to them after a visit.
            self._tuner.want(base.values())
            self._search.step(places, self._radios_in_use(), len(base) == 1, now)
        self._tuner.visit = self._search.visit

    def _every_other_channel(self) -> list[Tuning]:
        """Every radio tries every channel, since any one radio may be the faulty one."""
        return [
            Tuning(mac, mhz)
            for mac, base in self._tuner.base().items()
            for mhz in self._tuner.ports[mac].frequencies
            if mhz != base.mhz
        ]

    def _radios_in_use(self) -> set[str]:
        if self._follower.tables is None:
            return set()
        return {mac for mac, port in self._tuner.ports.items() if self._neighbours.any_alive(port.name)}

    def _name(self, mac: str) -> str | None:
        port = self._tuner.ports.get(mac)
        return port.name if port else None
