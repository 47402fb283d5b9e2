"""Sets up, tries out and removes what the queues hang on: the root qdisc, and for SRv6 the ifb."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from meshloom_agent import netdev
from meshloom_agent.backends import BackendError
from meshloom_agent.forwarding import names
from meshloom_agent.forwarding.host import run_batch
from meshloom_agent.shell import Shell, find_tool
from meshloom_agent.traffic import counters
from meshloom_agent.traffic.queues import IFB, REDIRECT_PREFERENCE, ROOT, Queues, redirect

PACKAGES = "Debian: iproute2; OpenWrt: tc-tiny and kmod-sched-core, and kmod-ifb for SRv6"
_TRIAL_SLOT = 1
_TRIAL_DEVICE = "meshloom-probe"


def run_tc(shell: Shell, lines: Sequence[str]) -> None:
    if lines:
        shell.change(["tc", "-batch", "-"], stdin="\n".join(lines) + "\n", timeout_s=60)


def prepare(shell: Shell, device: str, mtu: int) -> Queues:
    """Leave a device with the root qdisc and no class. Raises BackendError if the kernel cannot shape."""
    queues = Queues(device, mtu, has_fq_codel=False)
    # Replacing a root qdisc loses packets, so one that an earlier run made is kept.
    has_root = netdev.find(device) and _has_root(shell, device)
    run_tc(shell, _delete_classes(queues) if has_root else [queues.add_root()])
    with suppress(BackendError):
        return _tried(shell, replace(queues, has_fq_codel=True))
    return _tried(shell, queues)


def add_ifb(shell: Shell) -> None:
    # Its usual 32 packets would drop bursts of traffic that has no limit.
    made = [] if netdev.find(IFB) else [f"link add name {IFB} txqueuelen 1000 type ifb"]
    run_batch(shell, 6, [*made, f"link set dev {IFB} up"])


def add_redirects(shell: Shell, ports: Sequence[str], own_network: str) -> None:
    _remove_redirects(shell, ports)
    run_tc(shell, [line for port in ports if netdev.find(port) for line in redirect(port, own_network)])


def remove_ifb(shell: Shell, ports: Sequence[str]) -> None:
    if netdev.find(IFB):
        # First, since a redirect to a device that is gone drops every packet.
        _remove_redirects(shell, ports)
        run_batch(shell, 6, [f"link del dev {IFB}"])


def remove_root(shell: Shell) -> None:
    if find_tool("tc") and netdev.find(names.DEVICE) and _has_root(shell, names.DEVICE):
        run_tc(shell, [f"qdisc del dev {names.DEVICE} root"])


def try_out(shell: Shell, mtu: int) -> Iterator[str]:
    """Yield what this router lacks for shaping, from trials on devices that carry no traffic."""
    tunnel = f"type vxlan external gpe dstport {names.UDP_PORT + 1}"
    for kind, consequence in ((tunnel, "traffic is not shaped"), ("type ifb", "SRv6 traffic is not shaped")):
        try:
            run_batch(shell, 6, [f"link add name {_TRIAL_DEVICE} {kind}"])
            try:
                queues = prepare(shell, _TRIAL_DEVICE, mtu)
                if kind != tunnel:
                    run_tc(shell, redirect(_TRIAL_DEVICE, "100::/64", to=_TRIAL_DEVICE))
            finally:
                run_batch(shell, 6, [f"link del dev {_TRIAL_DEVICE}"])
        except BackendError as error:
            yield f"{consequence} ({PACKAGES}): {error}"
            return
    if not queues.has_fq_codel:
        yield "the kernel has no fq_codel, so flows to one destination share eight plain queues"


def _tried(shell: Shell, queues: Queues) -> Queues:
    """Make a slot and delete it, so that a missing module shows before the first limit comes."""
    try:
        run_tc(shell, queues.set_slot(_TRIAL_SLOT, 1, 0, is_new=True))
    finally:
        run_tc(shell, _delete_classes(queues))
    return queues


def _delete_classes(queues: Queues) -> list[str]:
    found = netdev.find(queues.device)
    return queues.delete(list(counters.classes(found.index))) if found else []


def _has_root(shell: Shell, device: str) -> bool:
    return f"qdisc htb {ROOT:x}: root" in shell.read(["tc", "qdisc", "show", "dev", device])


def _remove_redirects(shell: Shell, ports: Sequence[str]) -> None:
    """The clsact qdisc goes too, unless someone else's filters hang on it."""
    for port in filter(netdev.find, ports) if find_tool("tc") else ():
        listing = shell.read(["tc", "filter", "show", "dev", port, "egress"])
        filters = [line for line in listing.splitlines() if line.startswith("filter ")]
        ours = [line for line in filters if f" pref {REDIRECT_PREFERENCE} " in line]
        if not ours:
            continue
        if ours == filters and not shell.read(["tc", "filter", "show", "dev", port, "ingress"]):
            run_tc(shell, [f"qdisc del dev {port} clsact"])
        else:
            run_tc(shell, [f"filter del dev {port} egress pref {REDIRECT_PREFERENCE}"])
