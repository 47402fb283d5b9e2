"""The config as the daemon uses it: paths resolved, secrets checked, and what a reload may change."""

import os
from pathlib import Path
from typing import TypeVar

from meshloom_controller.provision.folder import MeshFolder
from meshloom_controller.service.secrets import broker_password, read_token
from meshloom_schemas.base import Model
from meshloom_schemas.config import ControllerConfig
from meshloom_schemas.files import load
from meshloom_schemas.tls import tls_context

M = TypeVar("M", bound=Model)


def load_config(path: Path) -> ControllerConfig:
    """Read the file, make its paths absolute, and fill in `state_dir`."""
    return anchored(load(ControllerConfig, path), path)


def anchored(config: ControllerConfig, path: Path) -> ControllerConfig:
    folder = path.absolute().parent
    return config.model_copy(
        update={
            "state_dir": folder / (config.state_dir or _default_state(folder)),
            "mqtt": _with_absolute_paths(config.mqtt, folder),
            "http": _with_absolute_paths(config.http, folder),
        }
    )


def state_folder(config: ControllerConfig) -> Path:
    if config.state_dir is None:
        raise ValueError("the config needs a state_dir, which load_config fills in")
    return config.state_dir


def token_path(config: ControllerConfig) -> Path:
    return config.http.token_file or state_folder(config) / "token"


def url_of(host: str, port: int) -> str:
    """Return where a client on this machine finds a server that listens on `host`."""
    host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def check_secrets(config: ControllerConfig) -> None:
    """Raise InputError unless every file that the config names can be used."""
    broker_password(config.mqtt)
    tls_context(config.mqtt.ca_file, config.mqtt.cert_file, config.mqtt.key_file)
    if config.http.token_file is not None:
        read_token(config.http.token_file)


def reloaded(old: ControllerConfig, new: ControllerConfig) -> tuple[ControllerConfig, list[str]]:
    """Return the config to run with from now on, and the changed keys that must wait for a restart."""
    http = old.http.model_copy(update={"token_file": new.http.token_file})
    waiting = ["state_dir"] if new.state_dir != old.state_dir else []
    for name, kept, asked in (("mqtt", old.mqtt, new.mqtt), ("http", http, new.http)):
        waiting += [f"{name}.{key}" for key, value in kept if getattr(asked, key) != value]
    return new.model_copy(update={"state_dir": old.state_dir, "mqtt": old.mqtt, "http": http}), waiting


def _default_state(folder: Path) -> Path:
    if from_systemd := os.environ.get("STATE_DIRECTORY", "").partition(":")[0]:
        return Path(from_systemd)
    # A command that is run by hand must find the store that the service uses.
    of_service = MeshFolder(folder).service_state
    if of_service and of_service.is_dir() and not (folder / "state").is_dir():
        return of_service
    return folder / "state"


def _with_absolute_paths(section: M, folder: Path) -> M:
    return section.model_copy(update={key: folder / path for key, path in section if isinstance(path, Path)})
