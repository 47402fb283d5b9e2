"""A last step for an open mesh in the guest: a radio leaves its channel and returns, and its peer stays."""

from meshloom_agent.addresses import link_local
from meshloom_schemas.channels import centre_of, mhz_of
from meshloom_schemas.codec import encode
from meshloom_schemas.topics import Topics
from meshloom_schemas.wire import Desired, Tuning
from tests.support.agent_process import Watcher
from tests.support.waiting import eventually

_VOICE, _BEST_EFFORT = 0xC0, 0
_FRAMES_BEFORE = 300
"""A peer that kept its old Block Ack session would drop as many."""
_WAIT_S = 300


def check_frames_pass_after_a_rejoin(routers, broker_port, node, neighbour):
    """Stop the controller first. `node` must not need its radios to reach the broker."""
    observed = routers.observe()
    radio, own, peer = next(
        (radio, own, other.mac)
        for (owner, radio), own in observed.items()
        for (other_owner, _), other in observed.items()
        if (owner, other_owner, own.channel) == (node, neighbour, other.channel)
    )
    mhz = mhz_of(own.channel)
    block = f"{mhz} 40 {centre_of(mhz, 40)}"

    def answered(count, traffic_class):
        ping = f"ping -qn -c {count} -i 0.002 -W 1 -Q {traffic_class} {link_local(peer)}%{radio} || true"
        words = routers.run(node, ping).split()
        return int(words[words.index("received,") - 1]) if "received," in words else 0

    # When the agent retunes, it ends its sessions first, so no frame is lost.
    assert answered(_FRAMES_BEFORE, _BEST_EFFORT) == _FRAMES_BEFORE
    wider = Desired("test", 2**50, 1, "rejoin", (Tuning(own.mac, mhz, 40),))
    with Watcher(broker_port) as watcher:
        watcher.retain(Topics().desired(node), encode(wider))
        eventually(lambda: routers.observe()[node, radio].width == 40 and answered(1, _VOICE), _WAIT_S)
    assert answered(20, _BEST_EFFORT) == 20

    # A reboot or another program does not, so the neighbour's agent has to notice.
    assert answered(_FRAMES_BEFORE, _BEST_EFFORT) == _FRAMES_BEFORE
    routers.run(
        node,
        f"""
        iw dev {radio} mesh leave
        iw dev {radio} mesh join roofs freq {block} beacon-interval 100 mesh_fwding=0 mesh_nolearn=1
        """,
    )
    assert any(answered(1, _BEST_EFFORT) for _ in range(_FRAMES_BEFORE // 5))
