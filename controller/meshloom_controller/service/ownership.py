"""Keeps the state folder usable by the service when root works in it."""

import os
import pwd
import shlex
from contextlib import suppress
from pathlib import Path


def give_to_folder_owner(*paths: Path) -> None:
    """Run as root, hand root's files to the user who owns their folder. Links are not followed."""
    if os.geteuid():
        return
    for path in paths:
        folder = path.parent.stat()
        with suppress(FileNotFoundError):
            if folder.st_uid and not path.lstat().st_uid:
                os.lchown(path, folder.st_uid, folder.st_gid)


def foreign_owner(path: Path) -> str:
    """Say what to do if this process cannot write a file because another user owns it; else nothing."""
    if not path.exists() or os.access(path, os.W_OK) or (owner := path.stat().st_uid) == os.geteuid():
        return ""
    us = user_name(os.geteuid())
    if owner == path.parent.stat().st_uid:
        return f"it belongs to {user_name(owner)}, and this process runs as {us}"
    return f"it belongs to {user_name(owner)}. As root, run: chown -R {us}: {shlex.quote(str(path.parent))}"


def user_name(uid: int) -> str:
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return str(uid)
