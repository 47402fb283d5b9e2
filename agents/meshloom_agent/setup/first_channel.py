"""The channel on which a radio starts after a boot."""

from collections.abc import Mapping
from dataclasses import replace

from meshloom_agent.backends import BackendError
from meshloom_agent.config import Interface
from meshloom_agent.radio import legal
from meshloom_agent.radio.offer import offer_of
from meshloom_agent.radio.phy import Channel
from meshloom_agent.setup.steps import Router


def country_in_force(router: Router) -> str | None:
    return legal.country_of(domains_of(router))


def domains_of(router: Router) -> legal.Domains:
    try:
        return legal.parse_domains(router.shell.read(["iw", "reg", "get"]))
    except BackendError as error:
        if "nl80211 not found" in str(error):
            raise BackendError(
                "this kernel has no Wi-Fi (nl80211): install and load the radios' drivers"
            ) from None
        raise


def first_channel(
    router: Router, interface: Interface, channels: Mapping[int, Channel], *, is_law_known: bool
) -> int | None:
    """Return the first home channel that the radio may use, else its lowest, as the agent would choose.

    Until the kernel has the country, it bars most channels. All of the card's count then.
    """
    settings = router.config.settings
    if not is_law_known:
        channels = {mhz: replace(each, barred=None, indoor_only=False) for mhz, each in channels.items()}
    offered = offer_of(channels, interface, outdoors=settings.outdoors).frequencies
    return next((mhz for mhz in (*settings.home_mhz, *offered) if mhz in offered), None)
