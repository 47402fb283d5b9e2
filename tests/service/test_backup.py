import io
import os
import shutil
import sqlite3
import tarfile
from contextlib import closing

import pytest

from meshloom_controller.provision import mesh, nodes
from meshloom_controller.provision.folder import MeshFolder
from meshloom_controller.service.secrets import create_token
from meshloom_controller.service.store import FILE_NAME, Store, StoreError
from tests.support.command_line import meshloom
from tests.support.service_samples import MEMORY, record

SERVICE_USER = 61234
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


@pytest.fixture
def site(tmp_path, monkeypatch):
    mesh.create(folder := MeshFolder(tmp_path / "mesh"), ["localhost"], 8883, "meshloom")
    nodes.issue(folder, "roof", password=False, replace=False)
    add_plan(folder.root, 1)
    create_token(folder.root / "state/token")
    monkeypatch.setenv("MESHLOOM_CONFIG", str(folder.controller_config))
    monkeypatch.chdir(tmp_path)
    return folder.root


def add_plan(root, number):
    with closing(Store(root / "state")) as store:
        store.save(MEMORY, [record(number)], keep=10)


def plans(root):
    with closing(Store(root / "state")) as store:
        return [summary.id for summary in store.history()]


def files_of(root):
    paths = (path for path in root.rglob("*") if path.is_file() and not path.name.startswith("meshloom."))
    return {str(path.relative_to(root)): (path.read_bytes(), path.stat().st_mode) for path in paths}


def test_a_backup_can_be_repeated_while_the_controller_runs(site, tmp_path, capsys):
    with closing(Store(site / "state")) as running:
        assert "1 plan," in meshloom(capsys, "backup", "saved")
        running.save(MEMORY, [record(2)], keep=10)
        assert "2 plans," in meshloom(capsys, "backup", "saved")
        assert "Stop it" in meshloom(capsys, "restore", "saved", status=2)
    meshloom(capsys, "backup", ".")
    assert len(list(tmp_path.glob("mesh-2*.tar.gz"))) == 1
    assert (tmp_path / "saved").stat().st_mode & 0o077 == 0
    assert not list(tmp_path.glob(".*"))


def test_a_restore_keeps_the_store_that_it_replaces_and_later_revocations(site, capsys):
    meshloom(capsys, "backup", "saved")
    add_plan(site, 2)
    nodes.revoke(MeshFolder(site), "roof")
    newer = (site / "state" / FILE_NAME).read_bytes()
    (site / "state" / f"{FILE_NAME}-journal").write_text("left by a crash")
    for _ in range(2):
        assert "left as they are" in meshloom(capsys, "restore", "saved")
    assert not (site / "state" / f"{FILE_NAME}-journal").exists()
    assert plans(site) == [1]
    assert newer in [path.read_bytes() for path in site.glob("state/replaced-*.sqlite")]
    assert not nodes.has_credentials(MeshFolder(site), "roof")


def test_a_lost_server_comes_back_whole_also_in_another_folder(site, tmp_path, capsys):
    before = files_of(site)
    meshloom(capsys, "backup", "saved")
    shutil.rmtree(site)
    meshloom(capsys, "restore", "saved")
    assert (files_of(site), plans(site)) == (before, [1])
    meshloom(capsys, "restore", "saved", "--config", "other/controller.toml")
    assert f"acl_file {tmp_path}/other/broker/acl" in (tmp_path / "other/broker/mosquitto.conf").read_text()


def test_a_trial_restore_leaves_the_real_store_alone(site, tmp_path, capsys):
    config = site / "controller.toml"
    config.write_text(config.read_text().replace('"state"', f'"{site}/state"'))
    meshloom(capsys, "backup", "saved")
    add_plan(site, 2)
    assert "which has one" in meshloom(capsys, "restore", "saved", "--config", "trial/c.toml", status=2)
    assert (plans(site), list(tmp_path.glob("trial/*"))) == ([2, 1], [])


def test_a_copy_made_with_sqlite_is_restored(site, capsys):
    with closing(sqlite3.connect(site / "state" / FILE_NAME)) as database:
        database.execute("VACUUM INTO 'old.sqlite'")
    (site / "state" / FILE_NAME).write_text("damaged")
    meshloom(capsys, "restore", "old.sqlite")
    assert plans(site) == [1]


def with_member_outside(whole):
    with (
        tarfile.open(fileobj=(out := io.BytesIO()), mode="w:gz") as new,
        tarfile.open(fileobj=io.BytesIO(whole)) as old,
    ):
        for member in old:
            new.addfile(member, old.extractfile(member))
        new.addfile(tarfile.TarInfo("config/../outside"))
    return out.getvalue()


@pytest.mark.parametrize(
    "harm",
    [
        lambda whole: b"",
        lambda whole: b"some text",
        lambda whole: whole[:-9],
        lambda whole: whole[:-8] + bytes(4) + whole[-4:],
        lambda whole: b"SQLite format 3\0" + whole,
        with_member_outside,
    ],
)
def test_a_damaged_backup_changes_nothing(site, tmp_path, capsys, harm):
    meshloom(capsys, "backup", saved := tmp_path / "saved")
    add_plan(site, 2)
    saved.write_bytes(harm(saved.read_bytes()))
    said = meshloom(capsys, "restore", saved, status=2)
    assert (said.startswith(f"meshloom: {saved}: "), "is damaged" in said) == (True, True)
    assert plans(site) == [2, 1]


def test_a_backup_replaces_neither_another_file_nor_a_good_backup_with_a_bad_one(site, tmp_path, capsys):
    assert "left alone" in meshloom(capsys, "backup", site / "state" / FILE_NAME, status=2)
    for target in ("absent/saved", "absent/"):
        assert "no such folder" in meshloom(capsys, "backup", target, status=2)
    meshloom(capsys, "backup", "saved")
    good = (tmp_path / "saved").read_bytes()
    with closing(sqlite3.connect(site / "state" / FILE_NAME)) as database, database:
        database.execute("UPDATE plans SET plan = scenario")
    assert "is damaged" in meshloom(capsys, "backup", "saved", status=2)
    assert (tmp_path / "saved").read_bytes() == good


@as_root
def test_what_root_makes_in_the_services_folder_belongs_to_the_service(site, capsys):
    def owners():
        return {path.name: path.stat().st_uid for path in state.iterdir()}

    def empty():
        for path in state.iterdir():
            path.unlink()

    meshloom(capsys, "backup", "saved")
    os.chown(state := site / "state", SERVICE_USER, SERVICE_USER)
    expected = dict.fromkeys([FILE_NAME, "meshloom.lock", "token"], SERVICE_USER)
    plans(site)
    assert owners() == expected | {"token": 0}
    empty()
    add_plan(site, 1)
    create_token(state / "token")
    assert owners() == expected
    empty()
    meshloom(capsys, "restore", "saved")
    assert owners() == expected


@as_root
def test_a_store_that_root_copied_in_by_hand_is_refused_with_the_remedy(site, monkeypatch):
    os.chown(site / "state", SERVICE_USER, SERVICE_USER)
    os.chown(site / "state/meshloom.lock", SERVICE_USER, SERVICE_USER)
    monkeypatch.setattr(os, "geteuid", lambda: SERVICE_USER)
    monkeypatch.setattr(os, "access", lambda path, _: path.stat().st_uid == SERVICE_USER)
    with pytest.raises(StoreError, match=rf"{FILE_NAME}.*belongs to root.*chown -R {SERVICE_USER}"):
        Store(site / "state")
