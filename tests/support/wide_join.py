"""A last step for a mesh in the guest: order a wide channel, then see `clean` restore the width."""

from meshloom_schemas.codec import encode
from meshloom_schemas.topics import Topics
from meshloom_schemas.wire import Desired, Tuning
from tests.support.agent_process import Watcher
from tests.support.waiting import eventually

_CHANNEL, _MHZ = 44, 5220
"""In the upper half of its 80 MHz block, which wpa_supplicant 2.10 gets wrong at 40 MHz."""
_STOP_THE_AGENT = """
for process in /proc/[0-9]*; do
    if [ $process/ns/net -ef /proc/$$/ns/net ] && grep -qs ^python $process/comm; then
        kill ${process#/proc/}
    fi
done
flock /run/meshloom-agent true
"""
_WAIT_S = 300


def check_a_wide_join_and_its_undoing(routers, broker_port, width):
    """Stop the controller first. This sends the desired states, so that the block is always the same one."""

    def is_peered_at(wanted, nodes):
        radios = [seen for (node, _), seen in routers.observe().items() if node in nodes]
        on_channel = all((seen.channel, seen.width) == (_CHANNEL, wanted) for seen in radios)
        return on_channel and all("ESTAB" in "".join(seen.peers.values()) for seen in radios)

    topics, last = Topics(), routers.names[-1]
    observed = routers.observe()
    with Watcher(broker_port) as watcher:
        for node in routers.names:
            tunings = tuple(
                Tuning(seen.mac, _MHZ, width) for (owner, _), seen in observed.items() if owner == node
            )
            watcher.retain(
                topics.desired(node), encode(Desired("test", 2**50, 1, "wide", tunings, retune_after_s=5))
            )
        eventually(lambda: is_peered_at(width, routers.names), _WAIT_S)
        running = {"digest": "wide", "status": "applied"}.items()
        report = watcher.next(topics.report(last), lambda each: running <= each["running"].items())
    assert [(port["width_mhz"], port["widths_mhz"]) for port in report["ports"]] == [
        (width, [20, 40, 80])
    ] * 2
    routers.run(last, _STOP_THE_AGENT)
    assert routers.run(last, f"{routers.agent_command} clean").count("is 20 MHz wide again") == 2
    eventually(lambda: is_peered_at(20, [last]), _WAIT_S)
