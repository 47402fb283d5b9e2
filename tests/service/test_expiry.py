from datetime import UTC, datetime, timedelta

import pytest

from meshloom_agent.certificate_expiry import first_expiry
from meshloom_controller.provision import certificates, nodes
from meshloom_controller.service.expiry import expiring_on_routers
from meshloom_controller.state.view import NodeView
from tests.support.agent_process import running_agent, write_config
from tests.support.secure_broker import secure_broker
from tests.support.service_rig import Rig
from tests.support.waiting import eventually


@pytest.mark.parametrize(
    ("own", "authorities", "expected"),
    [
        ([9999], [9999], ""),
        ([2031], [9999], "20310102030405"),
        ([2060], [9999], "20600102030405"),
        ([1999], [9999], "19990102030405"),
        ([2040, 2035], [9999], "20350102030405"),
        ([2040], [2030, 2033], "20330102030405"),
        ([], [2030], "20300102030405"),
    ],
)
def test_the_agent_finds_the_date_that_ends_its_login(tmp_path, monkeypatch, own, authorities, expected):
    def file(name, years):
        pems = []
        for year in years:
            monkeypatch.setattr(certificates, "_FOR_EVER", datetime(year, 1, 2, 3, 4, 5, tzinfo=UTC))
            pems.append(certificates.new_client(None, name).certificate_pem)
        (tmp_path / name).write_bytes(b"".join(pems).replace(b"\n", b"\r\n"))
        return tmp_path / name if years else None

    assert first_expiry(file("own", own), file("authority", authorities)) == expected


def test_routers_are_named_from_thirty_days_before_and_also_once_they_are_locked_out():
    def node(name, expires):
        return NodeView(name, False, False, False, False, 1.0, None, (), (), "", certificate_expires=expires)

    dates = {days: datetime.now(UTC) + timedelta(days=days) for days in (-1, 29, 31)}
    nodes = [node(f"n{days}", f"{date:%Y%m%d%H%M%S}") for days, date in dates.items()]
    assert list(expiring_on_routers([*nodes, node("never", ""), node("no date", "0" * 14)])) == [
        f"a certificate on node n-1 expired on {dates[-1]:%Y-%m-%d at %H:%M} UTC: renew it",
        f"a certificate on node n29 expires on {dates[29]:%Y-%m-%d at %H:%M} UTC: renew it",
    ]


@pytest.mark.integration
def test_a_routers_certificate_reaches_the_controllers_warnings(tmp_path, monkeypatch):
    with secure_broker() as broker:
        monkeypatch.setattr(certificates, "_FOR_EVER", soon := datetime.now(UTC) + timedelta(days=9))
        bundle, root = nodes.issue(broker.folder, "roof", password=False, replace=False), broker.folder.root

        def login(port, pair):
            files = {"ca_file": root / "ca.crt", "cert_file": f"{pair}.crt", "key_file": f"{pair}.key"}
            return {"port": port} | {key: str(path) for key, path in files.items()}

        config = write_config(tmp_path, "roof", **login(broker.port, bundle / "node"))
        rig = Rig(tmp_path, None, mqtt=login(broker.port + 2, root / "controller"))
        with rig.running(), running_agent(config):
            expected = f"a certificate on node roof expires on {soon:%Y-%m-%d}"
            eventually(lambda: expected in str(rig.get("/api/status")["warnings"]))
