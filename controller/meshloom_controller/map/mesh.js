// Join a scenario, its plan and the live state into the one model that is drawn and listed.

const LOSSY = 0.03;
const linkKey = (a, b) => JSON.stringify(a < b ? [a, b] : [b, a]);
const asMap = (object) => new Map(Object.entries(object ?? {}));

/** `record` and `live` may each be null. A past plan is shown without the live state. */
function buildMesh(record, live, cut) {
  const mesh = {
    nodes: new Map(),
    links: new Map(),
    demands: new Map(),
    channels: new Map(),
    learned: [],
    plan: record?.plan,
    widths: record?.plan.widths_mhz ?? {},
  };
  if (record) addPlan(mesh, record);
  if (live) addLiveState(mesh, live);
  mesh.interference = mesh.learned.filter((entry) => !entry.band);
  for (const [a, b] of cut) {
    const link = mesh.links.get(linkKey(a, b));
    if (link) link.cut = true;
  }
  for (const link of mesh.links.values()) {
    link.broken = link.cut || link.state === "down" || link.state === "held_down";
    link.load = sum([...link.loads.values()]);
    link.tuned = link.a.radios.some(({ planned }) => planned !== null && usesChannel(link.b, planned));
  }
  mesh.channels = new Map([...mesh.channels].sort(([a], [b]) => a - b));
  return mesh;
}

function nodeIn(mesh, id) {
  if (!mesh.nodes.has(id)) mesh.nodes.set(id, { kind: "node", id, name: id, radios: [], links: [] });
  return mesh.nodes.get(id);
}

function linkIn(mesh, source, target) {
  const id = linkKey(source, target);
  if (!mesh.links.has(id)) {
    const link = { kind: "link", id, a: nodeIn(mesh, source), b: nodeIn(mesh, target), loads: new Map() };
    mesh.links.set(id, link);
    link.a.links.push(link);
    link.b.links.push(link);
  }
  return mesh.links.get(id);
}

function addPlan(mesh, { scenario, plan }) {
  const tunings = asMap(plan.radios);
  for (const given of scenario.nodes) {
    const node = nodeIn(mesh, given.id);
    Object.assign(node, { name: given.label || given.id, gateway: given.gateway, drained: given.drained });
    if (given.x != null) node.position = [given.x, given.y];
    node.radios = (tunings.get(given.id) ?? []).map((channel, index) => {
      if (channel !== null) mesh.channels.set(channel, 0);
      const radio = given.radios?.[index];
      return {
        name: radio?.name ?? `radio ${index + 1}`,
        planned: channel,
        pinned: radio?.channels?.length === 1,
      };
    });
  }
  for (const given of scenario.links) {
    const link = linkIn(mesh, given.source, given.target);
    link.wired = given.wired;
    link.mbps ??= given.mbps;
    link.reverseMbps = given.mbps;
  }
  addRoutes(mesh, scenario.demands ?? [], plan);
}

function addRoutes(mesh, demands, plan) {
  const [unserved, shortfalls] = [asMap(plan.unserved), asMap(plan.shortfalls)];
  for (const { id, source, target, mbps, priority } of demands) {
    const [a, b, lacking] = [nodeIn(mesh, source), nodeIn(mesh, target), unserved.get(id) ?? 0];
    mesh.demands.set(id, {
      kind: "demand",
      id,
      a,
      b,
      mbps,
      priority,
      lacking,
      why: shortfalls.get(id),
      routes: [],
    });
  }
  for (const route of plan.routes) {
    const hops = route.channels.map((channel, index) => {
      const link = linkIn(mesh, route.nodes[index], route.nodes[index + 1]);
      link.loads.set(channel, (link.loads.get(channel) ?? 0) + route.mbps);
      if (channel !== null) mesh.channels.set(channel, (mesh.channels.get(channel) ?? 0) + route.mbps);
      return {
        link,
        channel,
        from: nodeIn(mesh, route.nodes[index]),
        to: nodeIn(mesh, route.nodes[index + 1]),
      };
    });
    mesh.demands.get(route.demand)?.routes.push({ mbps: route.mbps, hops });
  }
}

function addLiveState(mesh, live) {
  for (const view of live.nodes) {
    const node = nodeIn(mesh, view.id);
    const planned = new Map(node.radios.map((radio) => [radio.name, radio.planned]));
    Object.assign(node, { view, drained: view.drained, position: view.position ?? node.position });
    node.name = view.label || node.name;
    node.gateway ||= view.prefixes.some((prefix) => prefix.endsWith("/0"));
    node.radios = view.radios.map((radio) => ({ ...radio, planned: planned.get(radio.name) ?? null }));
  }
  for (const view of live.traffic) {
    if (mesh.demands.has(view.id)) mesh.demands.get(view.id).measured = view;
  }
  for (const view of live.links) {
    const link = linkIn(mesh, view.source, view.target);
    const rates = link.a.id === view.source ? [view.mbps, view.reverse_mbps] : [view.reverse_mbps, view.mbps];
    Object.assign(link, { state: view.state, wired: view.wired, mbps: rates[0], reverseMbps: rates[1] });
    link.measured = view.loads.filter((load) => load.sent_mbps !== null);
    link.lossy = link.measured.some((load) => load.loss >= LOSSY);
  }
  if (live.status.learned) addLearned(mesh, live.status.learned);
}

function addLearned(mesh, learned) {
  const known = learned.filter(({ source, target }) => mesh.nodes.has(source) && mesh.nodes.has(target));
  mesh.learned = known.map((each) => ({ ...each, a: nodeIn(mesh, each.source), b: nodeIn(mesh, each.target) }));
}

const otherEnd = (link, node) => (link.a === node ? link.b : link.a);
const usesChannel = (node, channel) => node.radios.some((radio) => radio.planned === channel);
const hopsOf = (demand) => demand.routes.flatMap((route) => route.hops);
const isOffline = (node) => node.view?.online === false;
const isOutOfSync = (node) => Boolean(node.view?.online && !node.view.in_sync);
