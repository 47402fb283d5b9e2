"""Simulated routers in real time, each agent with an MQTT connection of its own."""

import asyncio
import secrets
import time
from contextlib import AsyncExitStack
from functools import lru_cache
from typing import NoReturn

import aiomqtt

from meshloom_agent.logic.core import Agent
from meshloom_agent.outputs import SendReport
from meshloom_controller.service.tasks import end
from meshloom_schemas import codec
from meshloom_schemas.limits import MAX_STATE_BYTES
from meshloom_schemas.topics import Topics
from meshloom_schemas.wire import Desired, Directory, Farewell, Limits
from meshloom_testbed.broker import LOOPBACK
from meshloom_testbed.simulated.mesh import SimulatedMesh

TICK_S = 0.05
RECONNECT_S = 1.0
CONNECTS_AT_ONCE = AGENTS_AT_ONCE = 16
MOST_NODES_WITH_TRAFFIC = 100
"""Beyond this, walking each demand's packets would take the processor from the agents."""


class Fleet:
    """Runs a simulated mesh's agents against a real broker."""

    def __init__(self, mesh: SimulatedMesh, port: int) -> None:
        self._mesh = mesh
        self._port = port
        self._topics = Topics()
        self._reports: dict[str, asyncio.Queue[bytes]] = {}
        self._stopping = False
        self._connecting = asyncio.Semaphore(CONNECTS_AT_ONCE)
        if len(mesh.routers) <= MOST_NODES_WITH_TRAFFIC:
            for demand in mesh.scenario.demands:
                offers = mesh.routers[demand.source].offers
                offers[demand.target] = offers.get(demand.target, 0.0) + demand.mbps

    async def run(self) -> None:
        tasks = [
            asyncio.create_task(self._keep_connected(node), name=f"agent {node}")
            for node in self._mesh.routers
        ]
        tasks.append(asyncio.create_task(self._step_all(), name="agents"))
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)
        finally:
            self._stopping = True
            await end(*tasks)

    async def _step_all(self) -> NoReturn:
        while True:
            await asyncio.sleep(TICK_S)
            for count, node in enumerate(self._mesh.routers, 1):
                if count % AGENTS_AT_ONCE == 0:
                    # The controller shares this event loop, and must not starve on a large mesh.
                    await asyncio.sleep(0)
                for output in self._mesh.step(node):
                    if isinstance(output, SendReport) and node in self._reports:
                        self._reports[node].put_nowait(codec.encode(output.report))

    async def _keep_connected(self, node: str) -> None:
        boot = secrets.token_hex(8)
        agent = self._mesh.start_agent(node, boot)
        will = aiomqtt.Will(self._topics.farewell(node), codec.encode(Farewell(boot)))
        topics = self._topics.directory, self._topics.desired(node), self._topics.limits(node)
        while not self._stopping:
            try:
                async with AsyncExitStack() as stack:
                    async with self._connecting:
                        client = aiomqtt.Client(LOOPBACK, self._port, identifier=boot, will=will, timeout=60)
                        await stack.enter_async_context(client)
                        await client.subscribe([(topic, 1) for topic in topics])
                    self._reports[node] = asyncio.Queue()
                    agent.on_broker(True, time.monotonic())
                    sending = asyncio.create_task(self._send(client, node), name=f"reports of {node}")
                    stack.push_async_callback(end, sending)
                    await self._receive(client, node, agent)
            except aiomqtt.MqttError:
                self._reports.pop(node, None)
                agent.on_broker(False, time.monotonic())
            await asyncio.sleep(RECONNECT_S)

    async def _send(self, client: aiomqtt.Client, node: str) -> None:
        while not self._stopping:
            await client.publish(self._topics.report(node), await self._reports[node].get())

    async def _receive(self, client: aiomqtt.Client, node: str, agent: Agent) -> None:
        async for message in client.messages:
            # By exact topic: the embedded broker also hands out retained messages that were not asked for.
            topic, payload = message.topic.value, message.payload
            if not payload or not isinstance(payload, bytes):
                continue
            if topic == self._topics.desired(node):
                agent.on_desired(codec.decode(Desired, payload, MAX_STATE_BYTES), time.monotonic())
            elif topic == self._topics.limits(node):
                agent.on_limits(codec.decode(Limits, payload, MAX_STATE_BYTES), time.monotonic())
            elif topic == self._topics.directory:
                agent.on_directory(_directory(payload), time.monotonic())


@lru_cache(maxsize=2)
def _directory(payload: bytes) -> Directory:
    """Decode once for all agents, which here share one processor."""
    return codec.decode(Directory, payload, MAX_STATE_BYTES)
