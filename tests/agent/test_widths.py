"""The agent's logic with channel widths: obeying, refusing, reverting, and states that give none."""

import pytest

from meshloom_agent.backends import PortReading
from meshloom_agent.logic.core import Agent
from meshloom_agent.outputs import Remember, SendReport
from meshloom_agent.settings import Settings
from meshloom_schemas.wire import Block, Desired, Tuning

MAC = "02:00:00:00:00:01"
BLOCKS = Block(5190, 40), Block(5230, 40), Block(5210, 80)


class Rig:
    """An agent with one radio, which joins at once and no wider than `widest`."""

    def __init__(self, mhz, width, *, in_band=False, widest=160):
        self.places, self._widest, self._in_band = [(mhz, width)], widest, in_band
        self._now, self._version, self._snapshot = 0.0, 0, None
        self.restart()

    def restart(self):
        settings = Settings("a", in_band=self._in_band)
        self._agent = Agent(settings, self, None, boot="b", now=self._now, snapshot=self._snapshot)
        self._agent.on_broker(True, self._now)
        self.run(3)

    def read(self):
        mhz, width = self.places[-1]
        frequencies = 5180, 5200, 5220, 5240, 5825
        return [
            PortReading(
                "mesh0",
                MAC,
                "radio",
                mhz,
                frequencies,
                width_mhz=width,
                widths_mhz=(20, 40, 80),
                blocks=BLOCKS,
            )
        ]

    def tune(self, _name, mhz, width_mhz):
        self.places.append((mhz, min(width_mhz, self._widest)))

    def order(self, *place, field="radios", seconds=1):
        self._version += 1
        self._agent.on_desired(
            Desired("c", 1, self._version, "d", **{field: (Tuning(MAC, *place),)}), self._now
        )
        return self.run(seconds)

    def run(self, seconds):
        end = self._now + seconds
        while self._agent.wake_at <= end:
            self._now = max(self._now, self._agent.wake_at)
            for output in self._agent.step(self._now):
                if isinstance(output, SendReport):
                    self.report = output.report
                elif isinstance(output, Remember):
                    self._snapshot = output.snapshot
        return self.report.running


def test_a_radio_joins_at_the_ordered_width_even_on_its_own_channel_and_reports_it():
    rig = Rig(5180, 20)
    assert [rig.order(*place).status for place in ((5180, 80), (5180, 80), (5240, 40))] == ["applied"] * 3
    assert rig.places == [(5180, 20), (5180, 80), (5240, 40)]
    (port,) = rig.report.ports
    assert (port.width_mhz, port.widths_mhz, port.blocks) == (40, (20, 40, 80), BLOCKS)


def test_without_a_width_a_radio_that_stays_keeps_its_own_and_one_that_moves_is_narrow():
    rig = Rig(5180, 80)
    assert [rig.order(mhz).status for mhz in (5180, 5200, 5180)] == ["applied"] * 3
    assert rig.places == [(5180, 80), (5200, 20), (5180, 20)]


@pytest.mark.parametrize("field", ["radios", "staged"])
@pytest.mark.parametrize("place", [(5825, 40), (5180, 160), (5180, 30)])
def test_a_width_that_was_not_offered_is_refused_before_anything_moves(field, place):
    rig = Rig(5180, 20)
    running = rig.order(*place, field=field)
    assert (running.status, running.failure, running.failed_port) == ("failed", "width-not-allowed", MAC)
    assert len(rig.places) == 1


def test_the_width_that_was_found_can_be_ordered_again_although_it_is_not_offered():
    rig = Rig(5180, 160)
    rig.order(5200)
    assert (rig.order(5180, 160).status, rig.places[-1]) == ("applied", (5180, 160))


def test_a_wrong_width_is_reported_and_tried_again_only_for_a_new_state():
    rig = Rig(5180, 20, widest=40)
    running = rig.order(5200, 80, seconds=100)
    assert (running.failure, rig.places[1:]) == ("wrong-width", [(5200, 40)])
    assert "(80 MHz wide) but reads 5200 MHz (40 MHz wide)" in running.error
    rig.order(5200, 80)
    assert len(rig.places) == 3


@pytest.mark.parametrize("place", [(5200,), (5180, 40)])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_node_that_is_cut_off_reverts_to_the_width_that_it_had(place, restarts):
    rig = Rig(5180, 80, in_band=True)
    rig.order(*place)
    if restarts:
        rig.restart()
    assert rig.run(20).status == "abandoned"
    assert (len(rig.places), rig.places[-1]) == (3, (5180, 80))


@pytest.mark.parametrize("restarts", [False, True])
def test_a_radio_comes_back_from_a_scan_at_its_width(restarts):
    rig = Rig(5180, 80)
    rig.order(5180)
    rig.order(5825, field="search")
    while len(rig.places) == 1:
        rig.run(0.5)
    if restarts:
        rig.restart()
    rig.run(6)
    assert rig.places[:3] == [(5180, 80), (5825, 20), (5180, 80)]
