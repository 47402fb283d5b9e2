"""Which channels, widths and powers are left to a radio by its card, the law and the config."""

import pytest

from meshloom_agent.config import Interface
from meshloom_agent.radio import iw, legal
from meshloom_agent.radio.card import read_card
from meshloom_agent.radio.offer import offer_of
from meshloom_agent.radio.phy import parse_phy
from meshloom_schemas.channels import block_of, centre_of, channel_of, mhz_of, number_of
from meshloom_schemas.wire import Block, PowerLimit
from tests.support.iw_output import PHY, REG, OneRadio, interface, phy


def offer(card=PHY, rules=REG, outdoors=False, **options):
    channels = legal.within(parse_phy(card), legal.parse_domains(rules), 3).channels
    return offer_of(channels, Interface("mesh0", **options), outdoors=outdoors)


def card_with(*numbers, **options):
    return phy(*(f"{mhz_of(number)} MHz [{number}] (30.0 dBm)" for number in numbers), **options)


@pytest.mark.parametrize(
    ("primary", "width", "covered"),
    [
        (36, 20, [36]),
        (40, 40, [36, 40]),
        (44, 40, [44, 48]),
        (48, 80, [36, 40, 44, 48]),
        (64, 80, [52, 56, 60, 64]),
        (144, 80, [132, 136, 140, 144]),
        (149, 40, [149, 153]),
        (165, 80, [165, 169, 173, 177]),
        (5975, 80, [5955, 5975, 5995, 6015]),
        (7095, 40, [7075, 7095]),
        (7115, 40, []),
        (7095, 80, []),
        (5935, 40, []),
        (32, 40, []),
        (38, 40, []),
        (6, 40, []),
        (36, 60, []),
    ],
)
def test_blocks_are_those_of_the_standard(primary, width, covered):
    assert list(map(channel_of, block_of(mhz_of(primary), width))) == covered


def test_centres_and_the_numbers_that_routers_use():
    assert [centre_of(5200, 40), centre_of(5200, 80), centre_of(5785, 80)] == [5190, 5210, 5775]
    assert list(map(number_of, (2412, 5180, 5935, 5955, 7115, 5181))) == [1, 36, 2, 1, 233, None]


def test_only_channels_where_a_mesh_may_start_are_offered():
    card = phy(
        "904 MHz [-300] (30.0 dBm)",
        "2412.0 MHz [1] (20.0 dBm)",
        "2467 MHz [12] (20.0 dBm) (no IR)",
        "2472 MHz [13] (20.0 dBm) (passive scanning, no IBSS)",
        "2484 MHz [14] (20.0 dBm)",
        "5260 MHz [52] (20.0 dBm) (radar detection)\n\t\t\t  DFS state: usable (for 12 sec)",
        "5280 MHz [56] (20.0 dBm) (radar detection)\n\t\t\t  DFS state: unavailable (for 9 sec)",
        "5300 MHz [60] (20.0 dBm) (no IR, radar detection)",
        "5745 MHz [149] (disabled)",
        "5955.0 MHz [1] (23.0 dBm)",
        "58320 MHz [1] (40.0 dBm)",
    )
    found = offer(card, "", allow_radar=True)
    assert (found.frequencies, found.radar_frequencies) == ((2412, 5955), (5260,))
    assert (found.left_out[5280], found.left_out[5745]) == ("radar was detected", "disabled on the card")


@pytest.mark.parametrize(
    ("modes", "combinations", "can_mesh"),
    [
        (["managed", "AP"], "", False),
        (["AP", "mesh point"], "", True),
        (["AP", "mesh point"], "#{ managed } <= 4, #{ AP } <= 7,", False),
        (["AP", "mesh point"], "#{ IBSS } <= 1,\n\t\t * #{ AP, mesh point } <= 8,", True),
    ],
)
def test_a_card_can_mesh_if_the_mode_is_listed_and_can_be_combined(modes, combinations, can_mesh):
    text = phy(modes=modes) + f"\tvalid interface combinations:\n\t\t * {combinations}\n"
    assert parse_phy(text).can_mesh is can_mesh


def test_the_routers_country_narrows_a_card_from_another():
    card = card_with(1, 36, 52, 100, 149, 177)
    found = offer(card, allow_radar=True)
    assert (found.frequencies, found.radar_frequencies) == ((2412, 5180, 5745), (5260, 5500))
    assert found.left_out == {5885: "not legal in DE"}
    assert len(offer(card, "country 00: DFS-UNSET\n").frequencies) == 6


def test_indoor_channels_and_power_limits_are_reported_and_outdoors_leaves_the_first_out():
    indoors, outdoors = offer(), offer(outdoors=True)
    assert indoors.indoor_frequencies == (5180, 5200, 5220, 5240)
    assert indoors.power_limits == (PowerLimit(13, (5765,)), PowerLimit(23, (5180, 5200, 5220, 5240)))
    assert (outdoors.frequencies, outdoors.indoor_frequencies, outdoors.blocks) == ((5765,), (), ())
    assert "indoor use only" in outdoors.left_out[5180]


FORTIES, EIGHTY = (Block(5190, 40), Block(5230, 40)), (Block(5210, 80),)


@pytest.mark.parametrize(
    ("rules", "blocks"),
    [
        (["5170 - 5250 @ 80), (N/A, 20), (N/A)"], FORTIES + EIGHTY),
        (["5170 - 5250 @ 40), (N/A, 20), (N/A)"], FORTIES),
        (["5170 - 5250 @ 20), (N/A, 20), (N/A)"], ()),
        (["5170 - 5250 @ 80), (6, 20), (N/A), NO-80MHZ"], FORTIES),
        (
            ["5170 - 5210 @ 40), (N/A, 20), AUTO-BW", "5210 - 5250 @ 40), (N/A, 20), AUTO-BW"],
            FORTIES + EIGHTY,
        ),
        (["5170 - 5230 @ 80), (N/A, 20), (N/A)"], FORTIES[:1]),
    ],
)
@pytest.mark.parametrize("heading", ["global", "phy#3 (self-managed)"])
def test_the_law_limits_the_width(rules, blocks, heading):
    text = f"{heading}\ncountry XY: DFS-UNSET\n" + "".join(f"\t({rule}\n" for rule in rules)
    channels = [36, 40, 44] if "5230" in rules[0] and heading != "global" else [36, 40, 44, 48]
    assert offer(card_with(*channels), text).blocks == blocks


def test_a_block_needs_the_cards_support_and_all_of_its_channels():
    assert offer(card_with(36, 40, 44, 48, vht=False)).widths_mhz == (20, 40)
    assert offer(frequencies=(5180, 5220, 5240)).blocks == (Block(5230, 40),)
    assert offer(card_with(1, 5, 9, 13)).widths_mhz == (20,)
    assert offer(card_with(52, 56)).blocks == ()
    assert offer(card_with(52, 56), allow_radar=True).blocks == (Block(5270, 40),)


RADIO_LISTS = {
    "OpenWrt": "\twiphy radio {}:\n\t\tfreq range: {}.0 MHz - {}.0 MHz\n",
    "upstream": "\t\t* Idx {}:\n\t\t\tFrequency Range: {} MHz - {} MHz\n",
}


@pytest.mark.parametrize("style", RADIO_LISTS)
@pytest.mark.parametrize(
    ("mhz", "bound_to", "access_point_mhz", "numbers", "is_shared"),
    [
        (5200, (), 2412, [36, 40], False),
        (5200, (), 5765, [36, 40], False),
        (5200, (), 5200, [36, 40], True),
        (None, (2,), 2412, [153], False),
        (None, (0,), 2412, [1, 6], True),
        (None, (), 2412, [36, 40, 153], False),
    ],
)
def test_an_interface_on_a_wiphy_with_several_radios_has_one_of_them(
    style, mhz, bound_to, access_point_mhz, numbers, is_shared
):
    shell = OneRadio(mhz)
    ranges = enumerate([(2400, 2500), (5000, 5400), (5400, 5900)])
    shell.phy = card_with(1, 6, 36, 40, 153) + "".join(
        RADIO_LISTS[style].format(n, *each) for n, each in ranges
    )
    shell.others = interface("ap0", "AP", access_point_mhz, "\t")
    text = interface("mesh0", "mesh point", mhz) + "".join(f"\tRadios: {each}\n" for each in bound_to)
    card = read_card(shell, iw.parse_interfaces(text)["mesh0"])
    assert (list(map(channel_of, card.channels)), bool(card.shared_with)) == (numbers, is_shared)
