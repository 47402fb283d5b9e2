"""Decide which link types are wireless and which are kept as cables."""

from meshloom_controller.importers.media import CABLE_TYPES, TUNNEL_TYPES, UNTYPED, WIRELESS_TYPES
from meshloom_controller.importers.options import Options
from meshloom_controller.importers.summary import Summary, listed
from meshloom_schemas.errors import InputError


def choose_types(present: set[str], options: Options, summary: Summary) -> tuple[set[str], set[str]]:
    """Return the wireless types and the wired ones."""
    for option, names, special in (
        ("--wireless", options.wireless, {"all"}),
        ("--wired", options.wired, {"all", "none"}),
    ):
        for name in sorted(set(names) - present - special):
            raise InputError(
                f"{option}: no link has type {listed([name])}; the types are {listed(sorted(present))}"
            )
    wired = set(options.wired) & present
    if "all" in options.wireless:
        wireless = present - wired
    else:
        wireless = set(options.wireless) or _guess_wireless(present - wired, summary)
    if both := wireless & wired:
        raise InputError(f"--wireless and --wired both name {listed(sorted(both))}")
    if "all" in options.wired:
        return wireless, present - wireless
    return wireless, wired if options.wired else (present & CABLE_TYPES) - wireless


def _guess_wireless(present: set[str], summary: Summary) -> set[str]:
    if named := present & WIRELESS_TYPES:
        if UNTYPED in present:
            summary.add(
                "Assumed", f"that links with no type are wireless (--wireless {min(named)} drops them)"
            )
        return named | (present & {UNTYPED})
    wireless = present - CABLE_TYPES - TUNNEL_TYPES
    if present == {UNTYPED}:
        summary.add(
            "Assumed", "that all links are wireless: nothing says which are (--wireless all confirms it)"
        )
    elif wireless:
        taken = f"that links of type {listed(sorted(wireless))} are wireless"
        summary.add("Assumed", f"{taken}: nothing says which are (choose with --wireless TYPE)")
    return wireless
