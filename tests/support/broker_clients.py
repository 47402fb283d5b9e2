"""MQTT clients that log in to a SecureBroker as its routers and its controller."""

import queue
import ssl
import time

import paho.mqtt.client as mqtt

from meshloom_controller.provision import nodes
from meshloom_schemas.topics import node_segment

WAIT_S = 30


class Client:
    def __init__(self, port, ca, *, pair=None, user=None, password=None, client_id="", will=None):
        self.events = queue.Queue()
        self.mqtt = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        self.mqtt.on_connect = lambda _c, _u, _f, reason, _p: self.events.put(not reason.is_failure)
        self.mqtt.on_disconnect = lambda *_: self.events.put(False)
        self.mqtt.on_subscribe = lambda *_: self.events.put("subscribed")
        self.mqtt.on_message = lambda _c, _u, message: self.events.put((message.topic, message.payload))
        context = ssl.create_default_context(cafile=ca)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        if pair:
            context.load_cert_chain(f"{pair}.crt", f"{pair}.key")
        self.mqtt.tls_set_context(context)
        if user:
            self.mqtt.username_pw_set(user, password)
        if will:
            self.mqtt.will_set(will, b"will")
        try:
            self.mqtt.connect("127.0.0.1", port)
        except (ssl.SSLError, ConnectionResetError, BrokenPipeError):
            self.events.put(False)
        else:
            self.mqtt.loop_start()
        self.accepted = self.next()

    def next(self):
        return self.events.get(timeout=WAIT_S)

    def subscribe(self, *topics):
        self.mqtt.subscribe([(topic, 0) for topic in topics])
        assert self.next() == "subscribed"
        return self

    def publish(self, topic, payload=b"x"):
        """Return once the broker has dealt with it, so that messages have a known order."""
        self.mqtt.publish(topic, payload, qos=1).wait_for_publish(WAIT_S)

    def close(self):
        self.mqtt.disconnect()
        self.mqtt.loop_stop()


class Site:
    def __init__(self, broker, stack):
        self.broker, self.folder, self._stack = broker, broker.folder, stack

    def connect(self, offset, ca=None, **options):
        client = Client(self.broker.port + offset, ca or self.folder.root / "ca.crt", **options)
        self._stack.callback(client.close)
        return client

    def controller(self, client_id="controller"):
        return self.connect(2, pair=self.folder.root / "controller", client_id=client_id)

    def log_in(self, node, bundle, **options):
        if (bundle / "password").exists():
            password = (bundle / "password").read_text().strip()
            return self.connect(1, user=node_segment(node), password=password, **options)
        return self.connect(0, pair=bundle / "node", **options)

    def add(self, node, password, **options):
        """Enrol a node in the running broker, which needs a moment to read a new password."""
        bundle = nodes.issue(self.folder, node, password=password, replace=False)
        if password:
            self.broker.reload()
        deadline = time.monotonic() + WAIT_S
        while not (client := self.log_in(node, bundle, **options)).accepted:
            assert password
            assert time.monotonic() < deadline
            time.sleep(0.1)
        return client
