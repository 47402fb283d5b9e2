"""One MQTT connection, from dialling to its end. It hides the differences between paho 1.6 and 2."""

import socket
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import paho.mqtt.client as paho

from meshloom_agent.config import Mqtt
from meshloom_agent.daemon.credentials import Credentials
from meshloom_agent.daemon.loop import READ, WRITE, Loop
from meshloom_agent.daemon.sockets import cause_of, reset_on_close
from meshloom_agent.daemon.stream import Stream
from meshloom_agent.daemon.upstream import Dial, Upstream
from meshloom_schemas.tls import explain_failure

_KEEPALIVES_TO_GREET = 1.5
"""The time from dialling to the broker's acceptance, TLS included."""
_REFUSED = 0x80


@dataclass(frozen=True, slots=True)
class Login:
    mqtt: Mqtt
    credentials: Credentials
    client_id: str
    subscriptions: tuple[str, ...]
    will: tuple[str, bytes] | None
    required: tuple[str, ...]
    """The subscriptions without which the connection is of no use."""
    keepalive_s: int


class Listener(Protocol):
    def on_accepted(self) -> None: ...
    def on_message(self, topic: str, payload: bytes) -> None: ...
    def on_refused(self, topic: str) -> None: ...
    def on_oversized(self, size: int) -> None: ...
    def on_ended(self, cause: str) -> None: ...


class _Client(paho.Client):
    stream: Stream

    def _create_socket_connection(self) -> Any:
        # paho's own would block, and would not go through the parent.
        return self.stream


class Session:
    def __init__(self, loop: Loop, upstream: Upstream, login: Login, listener: Listener) -> None:
        self._loop, self._login, self._listener = loop, login, listener
        self._client = self._make_client()
        self._stream: Stream | None = None
        self._refusal: str | None = None
        self._accepted = self._closed = False
        self._dial = Dial(loop, upstream, self._dialled)
        self._timer = loop.after(_KEEPALIVES_TO_GREET * login.keepalive_s, lambda: self._end("no answer"))

    @property
    def congested(self) -> bool:
        return self._client.want_write()

    def publish(self, topic: str, payload: bytes) -> None:
        self._client.publish(topic, payload)
        self._settle()

    def leave(self) -> None:
        """Send DISCONNECT. The session ends when all is sent."""
        self._client.disconnect()
        self._settle()

    def abort(self) -> None:
        """Reset the connection, without DISCONNECT and without calling the listener."""
        if self._stream:
            reset_on_close(self._stream.socket)
        self._close()

    def _make_client(self) -> _Client:
        login = self._login
        options: dict[str, Any] = {"client_id": login.client_id, "reconnect_on_failure": False}
        if versions := getattr(paho, "CallbackAPIVersion", None):
            options["callback_api_version"] = versions.VERSION2
        client = _Client(**options)
        if login.mqtt.username:
            client.username_pw_set(login.mqtt.username, login.credentials.password)
        if login.will:
            client.will_set(*login.will)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message = self._on_message
        return client

    def _dialled(self, result: socket.socket | str) -> None:
        if isinstance(result, str):
            self._end(result)
            return
        self._stream = self._client.stream = Stream(self._loop, result, self._on_cut)
        self._greet(self._login.credentials.tls)

    def _greet(self, tls: Any = None) -> None:
        stream, mqtt = self._client.stream, self._login.mqtt
        try:
            if tls:
                stream.start_tls(tls, mqtt.host)
            events = stream.shake_hands()
        except OSError as error:
            self._end(f"TLS failed: {explain_failure(cause_of(error))}")
            return
        if events:
            self._loop.watch(stream.socket, events, self._greet)
        else:
            self._client.connect(mqtt.host, mqtt.port, self._login.keepalive_s)
            self._settle()

    def _serve(self) -> None:
        client = self._client
        client.stream.fill()
        try:
            while not client.loop_read() and client.stream.unread and client.socket():
                pass
        except Exception:
            # paho lets all sorts of errors out when a packet is garbled. Our callbacks raise none.
            self._refusal = "it does not speak MQTT"
        if client.socket() and client.want_write():
            client.loop_write()
        self._settle()

    def _keep_alive(self) -> None:
        self._timer = self._loop.after(self._login.keepalive_s / 4, self._keep_alive)
        if self._client.loop_misc() or not self._client.socket():
            self._refusal = "it stopped answering"
        self._settle()

    def _settle(self) -> None:
        """End the session if paho has closed the socket, and else wait for the events that it needs."""
        stream = self._client.stream
        if self._refusal or not self._client.socket():
            self._end(self._refusal or self._cause_of_close(stream))
        elif not self._closed:
            self._loop.watch(stream.socket, READ | (WRITE if self.congested else 0), self._serve)

    def _cause_of_close(self, stream: Stream) -> str:
        """Under TLS 1.3 the broker refuses a client certificate only after the handshake has succeeded."""
        if self._accepted or not self._login.credentials.tls:
            return stream.cause
        return explain_failure(None if stream.cause.endswith("closed") else stream.cause)

    def _on_connect(self, client: Any, _data: Any, _flags: Any, code: Any, *_: Any) -> None:
        if code != 0:
            self._refusal = f"it refused: {paho.connack_string(code) if isinstance(code, int) else code}"
        else:
            self._accepted = True
            client.subscribe([(topic, 1) for topic in self._login.subscriptions])
            self._loop.cancel(self._timer)
            self._timer = self._loop.after(0, self._keep_alive)
            self._tell(self._listener.on_accepted)

    def _on_subscribe(self, _client: Any, _data: Any, _id: Any, codes: Any, *_: Any) -> None:
        for topic, code in zip(self._login.subscriptions, codes, strict=False):
            if getattr(code, "value", code) < _REFUSED:
                continue
            if topic in self._login.required:
                self._refusal = f"it refused the subscription to {topic}"
            else:
                self._tell(partial(self._listener.on_refused, topic))

    def _on_cut(self, size: int) -> None:
        self._tell(lambda: self._listener.on_oversized(size))

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        topic, payload = message.topic, message.payload
        self._tell(lambda: self._listener.on_message(topic, payload))

    def _tell(self, callback: Callable[[], None]) -> None:
        """Call the listener in order, and outside paho, which holds locks during its callbacks."""
        self._loop.post(lambda: None if self._closed else callback())

    def _end(self, cause: str) -> None:
        if not self._closed:
            self._close()
            self._listener.on_ended(cause)

    def _close(self) -> None:
        self._closed = True
        self._dial.cancel()
        self._loop.cancel(self._timer)
        if self._stream:
            self._stream.close()
