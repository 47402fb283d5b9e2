"""Secrets, read from the files that the config names. No error quotes their content."""

import os
import re
import secrets
import tempfile
import warnings
from pathlib import Path

from meshloom_controller.service.ownership import give_to_folder_owner
from meshloom_schemas.config import MqttConfig
from meshloom_schemas.errors import InputError
from meshloom_schemas.text import read_text

TOKEN = re.compile(r"[!-~]{16,512}")
TOKEN_RULE = "a token is one word of 16 to 512 ASCII characters"


def read_token(path: Path) -> str:
    token = _read_secret(path).strip()
    if not TOKEN.fullmatch(token):
        raise InputError(f"{path}: {TOKEN_RULE}")
    return token


def create_token(path: Path) -> None:
    """Write a new token that only this user can read. A crash leaves a whole file or none."""
    try:
        with tempfile.NamedTemporaryFile("w", dir=path.parent, prefix=".token-") as draft:
            draft.write(secrets.token_hex(24) + "\n")
            draft.flush()
            os.fsync(draft.fileno())
            give_to_folder_owner(Path(draft.name))
            path.hardlink_to(draft.name)
    except OSError as error:
        raise InputError(f"{path}: cannot write the token: {error.strerror}") from None


def broker_password(config: MqttConfig) -> str | None:
    if config.password_file is None:
        return None
    password = _read_secret(config.password_file).strip("\n")
    if not password or "\n" in password:
        raise InputError(f"{config.password_file}: expected the password, alone on one line")
    return password


def _read_secret(path: Path) -> str:
    with warnings.catch_warnings():
        # The warning about a guessed code page would quote the secret.
        warnings.simplefilter("error", UnicodeWarning)
        try:
            return read_text(path)
        except UnicodeWarning:
            raise InputError(f"{path}: this is not UTF-8 text") from None
