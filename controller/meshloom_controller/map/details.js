// What the side panel and the tooltip say of one node, link or demand.

const itemLink = (item, text) => button(".link", ["select", item.kind, item.id], text);
const linkName = (link) => `${link.a.name} – ${link.b.name}`;
const section = (title, rows) => rows.length > 0 && [make("h3", title), rows];

function detailsOf(item, mesh, demo) {
  const describe = { node: nodeDetails, link: linkDetails, demand: demandDetails }[item.kind];
  return [make("p", button(".link", ["select"], "‹ Back")), describe(item, mesh, demo)];
}

function nodeDetails(node, mesh) {
  const { view } = node;
  const state = syncState(node);
  const traits = [node.gateway && "gateway", node.drained && "drained", view?.in_band && "in-band"];
  const facts = [
    node.name !== node.id && node.id,
    node.position
      ? `At ${node.position.map((metres) => Math.round(metres)).join(", ")} m`
      : "No known position",
    isOffline(node) && view.report_age_s !== null && `silent for ${figure(Math.round(view.report_age_s))} s`,
    view?.prefixes,
  ];
  const passing = [...mesh.demands.values()].filter((demand) => {
    return demand.a === node || demand.b === node || hopsOf(demand).some((hop) => hop.to === node);
  });
  const links = node.links.toSorted((a, b) => b.load - a.load);
  return [
    make("h2", node.name),
    make(
      "p.chips",
      state && pill(...state),
      present(traits).map((trait) => pill("muted", trait)),
    ),
    make("p.muted", present(facts).join(" · ")),
    view?.problem && make("p.note.warn", view.problem),
    section("Radios", node.radios.map(radioRow)),
    section(
      "Links",
      links.map((link) => linkRow(link, node)),
    ),
    section("Learned from traffic", mesh.learned.filter(({ a, b }) => a === node || b === node).map(learnedRow)),
    section("Demands from, to and through it", passing.slice(0, MOST_ROWS).map(demandRow)),
  ];
}

function radioRow({
  name,
  mac,
  role = "radio",
  channel,
  planned,
  pinned,
  searching,
  width_mhz: width,
  foreign_airtime: foreign,
  busy,
}) {
  const offChannel = mac && role !== "wired" && (channel === null || channel !== planned);
  const readBack = channel === null ? "down" : `now on ${channel}`;
  const facts = [
    mac,
    width > 20 && `${width} MHz wide`,
    pinned && "pinned",
    searching && "searching",
    foreign > 0 && `${percent(foreign)} foreign airtime`,
    busy > 0 && `measured ${percent(busy)} busy`,
  ];
  const tuning = make(
    "span.chips",
    offChannel && make(planned === null ? "small" : "small.warn", readBack),
    chip(planned, role === "radio" ? "idle" : role),
  );
  return make(
    "div.row",
    ends(name, tuning),
    present(facts).length > 0 && make("small", present(facts).join(" · ")),
  );
}

function linkRow(link, node) {
  const chips = [...link.loads.keys()].map((channel) => chip(channel));
  const load = make("small", link.load ? `${figure(link.load)} Mbit/s planned` : "no load");
  return itemRow(
    link,
    ends(
      otherEnd(link, node).name,
      make("span.chips", link.broken && pill("bad", linkState(link)), load, chips),
    ),
  );
}

function linkDetails(link, mesh, demo) {
  const capacity = (from, to, mbps) =>
    itemRow(from, ends(`${from.name} → ${to.name}`, `${figure(mbps)} Mbit/s`));
  const loads = [...link.loads].map(([channel, load]) =>
    make("div.row", ends(chip(channel), `${figure(load)} Mbit/s`)),
  );
  const measured = (link.measured ?? []).map(({ source, target, channel, sent_mbps: sent, retries, loss }) => {
    const [from, to] = [source, target].map((id) => mesh.nodes.get(id).name);
    return make(
      "div.row",
      ends(make("span.chips", chip(channel), `${from} → ${to}`), `${figure(sent)} Mbit/s`),
      make(loss >= LOSSY ? "small.bad" : "small", `${percent(retries)} retries · ${percent(loss)} lost`),
    );
  });
  const corrected = mesh.learned.filter((each) => each.band && linkKey(each.source, each.target) === link.id);
  const crossing = [...mesh.demands.values()].filter((demand) =>
    hopsOf(demand).some((hop) => hop.link === link),
  );
  return [
    make("h2", linkName(link)),
    make(
      "p.chips",
      pill("muted", link.wired ? "cable" : "wireless"),
      link.state && pill(link.broken ? "bad" : "good", linkState(link) ?? "up"),
    ),
    demo &&
      make("p", button(".link", ["toggleLink", link.id], link.cut ? "Restore this link" : "Cut this link")),
    section("Capacity", [capacity(link.a, link.b, link.mbps), capacity(link.b, link.a, link.reverseMbps)]),
    section("Learned from traffic", corrected.map(learnedRow)),
    section("Planned load", loads),
    section("Measured load, with headers", measured),
    section("Demands", crossing.slice(0, MOST_ROWS).map(demandRow)),
  ];
}

function demandDetails(demand, mesh) {
  const blocked = demand.why?.link && mesh.links.get(linkKey(...demand.why.link));
  const routeRow = ({ mbps, hops }) => {
    const steps = hops.map((hop) => [chip(hop.channel), itemLink(hop.to, hop.to.name)]);
    const path = make("span.chips", itemLink(demand.a, demand.a.name), steps);
    return make("div.row", ends(`${figure(mbps)} Mbit/s`, make("small", counted(hops.length, "hop"))), path);
  };
  const priority = demand.priority ? `, at priority ${demand.priority}` : "";
  return [
    make("h2", demand.id),
    make(
      "p",
      `${figure(demand.mbps)} Mbit/s from `,
      itemLink(demand.a, demand.a.name),
      " to ",
      itemLink(demand.b, demand.b.name),
      priority,
    ),
    demand.lacking > 0 &&
      make(
        "p.note.bad",
        make("b", `${figure(demand.lacking)} Mbit/s unserved`),
        make("br"),
        whyShort(demand),
      ),
    make("p", measuredLine(demand)),
    blocked && make("p", "In the way: ", itemLink(blocked, linkName(blocked))),
    section("Planned routes", demand.routes.map(routeRow)),
  ];
}

function tooltipOf(item, demo) {
  if (item.kind === "node") {
    const channels = present(item.radios.map((radio) => radio.planned));
    return present([
      item.name,
      syncState(item)?.[1],
      channels.length > 0 && `channels ${channels.join(", ")}`,
    ]).join("\n");
  }
  const loads = [...item.loads].map(([channel, load]) => {
    return `${figure(load)} Mbit/s planned on ${channel === null ? "the cable" : `channel ${channel}`}`;
  });
  const hint = demo && (item.cut ? "Click to restore it" : "Click to cut it");
  const state = linkState(item) ?? (item.lossy && "loses packets");
  return present([linkName(item), state, `capacity ${figure(item.mbps)} Mbit/s`, loads, hint]).join("\n");
}
