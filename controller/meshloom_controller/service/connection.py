"""One MQTT connection, with a cause in plain words when it cannot be made."""

import asyncio
import logging
import socket
import ssl
from collections.abc import Callable
from typing import Any, cast

import aiomqtt

from meshloom_controller.service.secrets import broker_password
from meshloom_schemas.config import MqttConfig
from meshloom_schemas.errors import InputError
from meshloom_schemas.tls import explain_failure, tls_context

KEEPALIVE_S = 10
FAILURES = (aiomqtt.MqttError, InputError, OSError, UnicodeError)
"""What a connection raises when the broker, the network or a credential file is at fault."""

Receiver = Callable[[str, bytes, bool], None]
"""Takes a message's topic, its payload, and whether it was retained."""


class _SocketErrors(logging.Logger):
    """Keeps the first socket error, which paho reports only to its logger. It logs nothing."""

    error_seen: OSError | None = None

    def handle(self, record: logging.LogRecord) -> None:
        errors = (each for each in record.args or () if isinstance(each, OSError))
        self.error_seen = self.error_seen or next(errors, None)


class Connection(aiomqtt.Client):
    """Adds what aiomqtt does not offer. All use of its private members is in this class."""

    def __init__(self, host: str, port: int, **options: Any) -> None:
        self._socket_errors = _SocketErrors("mqtt", logging.ERROR)
        super().__init__(host, port, logger=self._socket_errors, **options)

    @property
    def broker_certificate(self) -> bytes | None:
        """The certificate that the broker showed, in DER."""
        channel = self._client.socket()
        return channel.getpeercert(binary_form=True) if isinstance(channel, ssl.SSLSocket) else None

    def _on_disconnect(self, *arguments: Any, **options: Any) -> None:
        # Under TLS 1.3 a client certificate is refused after the handshake. aiomqtt ignores a
        # disconnection at that point, and would wait for the login's answer until it times out.
        if not self._connected.done():
            self._connected.set_exception(aiomqtt.MqttError(explain_failure(self._socket_errors.error_seen)))
            self._connected.exception()  # Marks it as seen, in case the login has timed out already.
        else:
            super()._on_disconnect(*arguments, **options)


async def connection(
    config: MqttConfig, identifier: str, receive: Receiver, in_flight: int = 20
) -> Connection:
    """Return a client to enter. Credentials are read each time, so that renewed ones need no restart."""

    class Handover(asyncio.Queue[aiomqtt.Message]):
        """Handles each message as it is read, so a flood waits at the broker and not in our memory."""

        def put_nowait(self, item: aiomqtt.Message) -> None:
            receive(item.topic.value, item.payload, bool(item.retain))

    return Connection(
        config.host,
        config.port,
        identifier=identifier,
        username=config.username,
        password=await asyncio.to_thread(broker_password, config),
        tls_context=await asyncio.to_thread(tls_context, config.ca_file, config.cert_file, config.key_file),
        keepalive=KEEPALIVE_S,
        queue_type=Handover,
        max_inflight_messages=in_flight,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )


def cause_of(error: BaseException) -> str:
    while isinstance(error, BaseExceptionGroup):
        error = cast(BaseException, error.exceptions[0])
    # aiomqtt passes on an error in the TLS handshake as text alone.
    text = str(error.__cause__ or error)
    return explain_failure(text) if text.startswith("[SSL") else text
