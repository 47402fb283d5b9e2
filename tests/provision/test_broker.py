"""The written config on a real mosquitto: who gets in, and what each may then do."""

import shutil
import threading
from contextlib import ExitStack

import pytest

from meshloom_controller.provision import mesh, nodes
from meshloom_controller.provision.folder import MeshFolder
from meshloom_schemas.limits import MAX_STATE_BYTES
from meshloom_schemas.topics import Topics
from tests.support.broker_clients import WAIT_S, Site
from tests.support.command_line import meshloom
from tests.support.secure_broker import secure_broker

pytestmark = pytest.mark.integration
both_kinds = pytest.mark.parametrize("password", [False, True], ids=["certificate", "password"])

TOPICS = Topics()


@pytest.fixture
def site():
    with secure_broker() as broker, ExitStack() as stack:
        yield Site(broker, stack)


@both_kinds
def test_a_node_writes_only_its_own_reports_and_reads_only_its_own_state(site, password):
    controller = site.controller().subscribe("#")
    other = site.add("b", not password).subscribe("#")
    node = site.add("Dach/Süd+", password).subscribe("#", "$SYS/#", TOPICS.desired("b"))
    own = [TOPICS.report("Dach/Süd+"), TOPICS.farewell("Dach/Süd+")]
    foreign = [TOPICS.report("b"), TOPICS.farewell("b"), TOPICS.desired("b"), TOPICS.desired("Dach/Süd+")]
    for topic in (*foreign, TOPICS.directory, TOPICS.beacon, "elsewhere", *own):
        node.publish(topic, b"node")
    assert [controller.next(), controller.next()] == [(topic, b"node") for topic in own]

    for topic in (TOPICS.beacon, TOPICS.desired("b"), TOPICS.desired("Dach/Süd+"), TOPICS.directory):
        controller.publish(topic)
    for client, name in ((node, "Dach/Süd+"), (other, "b")):
        assert [client.next(), client.next()] == [(TOPICS.desired(name), b"x"), (TOPICS.directory, b"x")]


@both_kinds
def test_a_borrowed_client_id_cuts_no_one_off_and_a_borrowed_will_is_not_sent(site, password):
    controller = site.controller().subscribe(TOPICS.every("report"), TOPICS.every("farewell"))
    node = site.add("b", password, client_id="b")
    site.add("c", password, client_id="controller")
    faulty = site.add("d", password, client_id="b", will=TOPICS.farewell("b"))
    assert site.log_in("d", site.folder.nodes / "d").accepted
    assert faulty.next() is False
    assert site.controller("second").accepted
    node.publish(TOPICS.report("b"))
    assert controller.next() == (TOPICS.report("b"), b"x")


def test_a_certificate_decides_the_user_whatever_name_is_sent(site):
    controller = site.controller().subscribe(TOPICS.every("report"))
    node = site.add("a", False, user="b")
    node.publish(TOPICS.report("b"))
    node.publish(TOPICS.report("a"))
    assert controller.next() == (TOPICS.report("a"), b"x")


def test_no_port_lets_in_a_client_without_its_kind_of_credential(site, tmp_path):
    mesh.create(MeshFolder(tmp_path), ["localhost"], 8883, "meshloom")
    of_another_mesh = nodes.issue(MeshFolder(tmp_path), "a", password=False, replace=False) / "node"
    assert not site.connect(1, user="a", password="while the password file is empty").accepted
    site.add("a", True)
    site.add("b", False)
    password = (site.folder.nodes / "a/password").read_text().strip()
    for offset in range(3):
        assert not site.connect(offset).accepted
        assert not site.connect(offset, user="a", password="wrong").accepted
        assert not site.connect(offset, user=mesh.CONTROLLER_USER).accepted
        assert not site.connect(offset, pair=of_another_mesh).accepted
        assert site.connect(offset, user="a", password=password).accepted == (offset == 1)
        assert site.connect(offset, pair=site.folder.nodes / "b/node").accepted == (offset == 0)


@both_kinds
def test_revoked_and_replaced_credentials_are_refused(site, password, tmp_path):
    for name in ("revoked", "replaced", "kept"):
        shutil.copytree(nodes.issue(site.folder, name, password=password, replace=False), tmp_path / name)
    nodes.revoke(site.folder, "revoked")
    fresh = nodes.issue(site.folder, "replaced", password=password, replace=True)
    site.broker.restart()
    for name in ("revoked", "replaced", "kept"):
        assert site.log_in(name, tmp_path / name).accepted == (name == "kept")
    assert site.log_in("replaced", fresh).accepted


def test_the_largest_state_passes_and_a_larger_message_ends_the_connection(site):
    node = site.add("a", False).subscribe(TOPICS.desired("a"))
    site.controller().publish(TOPICS.desired("a"), bytes(MAX_STATE_BYTES))
    assert len(node.next()[1]) == MAX_STATE_BYTES
    node.mqtt.publish(TOPICS.report("a"), bytes(MAX_STATE_BYTES + 100_000))
    assert node.next() is False


def test_five_thousand_reports_wait_for_a_controller_that_stalls(site):
    controller, node = site.controller().subscribe(TOPICS.every("report")), site.add("a", False)
    stalled = threading.Event()
    deliver = controller.mqtt.on_message
    controller.mqtt.on_message = lambda *arguments: stalled.wait(WAIT_S) and deliver(*arguments)
    reports = [number.to_bytes(2) * 2000 for number in range(5000)]
    for report in reports:
        node.mqtt.publish(TOPICS.report("a"), report)
    node.publish(TOPICS.farewell("a"))
    stalled.set()
    assert [controller.next()[1] for _ in reports] == reports


def enrol(site, tmp_path, node, password=False):
    """Return the router's own copy of its files."""
    return shutil.copytree(nodes.issue(site.folder, node, password=password, replace=False), tmp_path / node)


def gets_in(site, router):
    return site.log_in(router.name, router, ca=router / "ca.crt").accepted


def test_a_renewed_broker_serves_the_routers_and_a_renewed_controller_shuts_out_the_old(
    site, tmp_path, capsys
):
    router, old = enrol(site, tmp_path, "a"), shutil.copytree(site.folder.root, tmp_path / "old")
    for part in ("broker", "controller"):
        meshloom(capsys, "renew", part, "--folder", site.folder.root)
    site.broker.restart()
    assert (old / "broker/broker.key").read_bytes() != (site.folder.broker / "broker.key").read_bytes()
    assert gets_in(site, router)
    assert site.controller().accepted
    assert not site.connect(2, pair=old / "controller").accepted


def test_the_authority_is_renewed_with_no_router_locked_out_on_the_way(site, tmp_path, capsys):
    def step(name):
        meshloom(capsys, "renew", "authority", name, "--folder", site.folder.root)
        site.broker.restart()
        assert site.controller().accepted
        return {router.name for router in routers if gets_in(site, router)}

    def update(router):
        shutil.copytree(site.folder.nodes / router.name, router, dirs_exist_ok=True)

    routers = [enrol(site, tmp_path, name, name == "word") for name in ("ca", "word", "late", "lost", "gone")]
    old = shutil.copytree(routers[0], tmp_path / "old")
    nodes.revoke(site.folder, "gone")
    shutil.rmtree(site.folder.nodes / "ca")
    assert step("start") == {"ca", "word", "late", "lost"}
    for router in (*routers[:2], routers[3]):
        update(router)
    nodes.revoke(site.folder, "lost")
    routers.append(enrol(site, tmp_path, "new"))
    assert step("switch") == {"ca", "word", "new"}
    assert step("start") == {"ca", "word", "late", "new"}
    update(routers[2])
    assert step("switch") == step("finish") == {"ca", "word", "late", "new"}
    assert not site.log_in("ca", old).accepted
    assert (site.folder.nodes / "word/ca.crt").read_text().count("BEGIN") == 1
    nodes.revoke(site.folder, "late")
    site.broker.restart()
    assert not gets_in(site, routers[2])
