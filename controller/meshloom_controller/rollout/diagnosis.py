"""Finding the cause of a failed rollout: a width or a channel on a radio, a link, or a node."""

from meshloom_controller.rollout.fit import off_channel
from meshloom_controller.rollout.machine import Rollout
from meshloom_controller.rollout.outbox import Outbox
from meshloom_controller.state.links import Ends
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.quarantine import CHANNEL_PERIODS
from meshloom_schemas.wire import FailureCode, Running, Tuning


def quarantine_causes(rollout: Rollout, mesh: Mesh, outbox: Outbox, now: float) -> None:
    """Keep what failed out of the next plans. Call this before the rollout leaves the phase that failed."""
    answers = {
        node: state.report.running
        for node in sorted(rollout.waiting_for)
        if (state := mesh.nodes.get(node)) and outbox.has_arrived(node, state.report.running)
    }
    failed = {node: running for node, running in answers.items() if running.status == "failed"}
    faults: dict[str, str] = {}
    if failed:
        for node, running in failed.items():
            if not _avoid_refused_channels(rollout, mesh, node, running, now):
                faults[node] = running.error
    elif rollout.is_retuning:
        abandoned = any(running.status == "abandoned" for running in answers.values())
        if (rollout.timed_out or abandoned) and not _quarantine_silent_links(rollout, mesh, now):
            faults = dict.fromkeys(sorted(rollout.waiting_for), "it did not confirm a change of channel")
    elif rollout.timed_out:
        faults = dict.fromkeys(sorted(rollout.waiting_for), "it reports, but does not take its desired state")
    for node, fault in faults.items():
        outbox.distrust(node)
        mesh.leave_out(node, fault, now)


def _avoid_refused_channels(rollout: Rollout, mesh: Mesh, node: str, running: Running, now: float) -> bool:
    """Return False if the node's failure is not one of a radio that was to move."""
    refused = off_channel(mesh, node, rollout.change.moves.get(node, ()))
    if running.failure == FailureCode.FORWARDING or not refused:
        return False
    for tuning in [each for each in refused if each.mac == running.failed_port] or refused:
        state = mesh.nodes[node].ports.get(tuning.mac)
        # A radio that fails to widen is first asked for less. If that fails too, the channel is to blame.
        if state and state.base_mhz and (tuning.width_mhz or 20) > (state.base_width_mhz or 20):
            until = now + CHANNEL_PERIODS * mesh.config.timing.hold_down_s
            state.width_cap = max(20, state.base_width_mhz or 20), until
        else:
            mesh.avoid_channel(node, tuning, "changed", now)
    return True


def _quarantine_silent_links(rollout: Rollout, mesh: Mesh, now: float) -> bool:
    """Return False if no link explains the silence after a retune."""
    pairs = rollout.change.new.port_pairs
    proved = {mac for ports in pairs if ports not in rollout.unconfirmed for mac in ports}
    explained = False
    for ports in sorted(rollout.unconfirmed):
        ends = pairs[ports].nodes
        link = mesh.links.find(ends, pairs[ports].mhz)
        # Behind a failed link, in-band nodes cannot report, and their own links are not to blame.
        if rollout.waiting_for.issuperset(ends) or not link or not link.usable(now):
            continue
        # Such a link may work by now, since one end that has gone back is enough to narrow it.
        if mesh.links.signals.note_silent(ends, pairs[ports].loss_db):
            explained = True
        elif mesh.links.works(ports):
            continue
        elif ends in rollout.change.proven and (moved := _moved_radios(rollout, ports, proved)):
            for node, tuning in moved:
                mesh.avoid_channel(node, tuning, "changed", now)
            explained = True
        elif not link.working:
            mesh.fail_unconfirmed_link(link, now)
            explained = True
    return explained


def _moved_radios(rollout: Rollout, ports: Ends, proved: set[str]) -> list[tuple[str, Tuning]]:
    """Return the moved radios of a silent pair, sparing one that works with others if possible."""
    nodes = rollout.change.new.port_pairs[ports].nodes
    moved = [
        (node, move) for node in nodes for move in rollout.change.moves.get(node, ()) if move.mac in ports
    ]
    return [(node, move) for node, move in moved if move.mac not in proved] or moved
