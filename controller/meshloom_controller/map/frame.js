// What surrounds the map: the header's figures, notices, controls and the legend.

const MODE_TONES = { active: "good", holding: "bad" };

function modePills({ live, unreachable }) {
  if (unreachable) return pill("bad", "no connection");
  if (!live) return null;
  const { mode, phase, solving } = live.status;
  return [
    pill(MODE_TONES[mode] ?? "warn", mode),
    solving && pill("warn", "planning"),
    phase !== "idle" && pill("warn", `rolling out: ${phase}`),
  ];
}

function figuresOf(mesh, live) {
  const tile = (title, value, rest) =>
    make("div", make("small", title), make("b", value), rest && make("small", ` ${rest}`));
  const { plan } = mesh;
  const demands = [...mesh.demands.values()];
  const measured = live?.status?.measured;
  const bound = plan && channelBound(plan);
  return [
    live
      ? tile("Agents in sync", figure(live.status.counts.in_sync), `of ${figure(live.status.counts.nodes)}`)
      : tile("Nodes", figure(mesh.nodes.size), `with ${counted(mesh.links.size, "link")}`),
    plan && [
      tile(
        "Demand planned",
        figure(sum(demands.map(served))),
        `of ${figure(sum(demands.map((each) => each.mbps)))} Mbit/s`,
      ),
      measured?.offered_mbps > 0 &&
        measured.delivered_mbps !== null &&
        tile("Delivered", figure(measured.delivered_mbps), `of ${figure(measured.offered_mbps)} Mbit/s offered`),
      tile("Channels", plan.channels_used, bound),
      plan.peak_airtime != null && tile("Planned peak airtime", percent(plan.peak_airtime)),
    ],
  ];
}

/** The bound applies to serving all demand, so a partial plan needs different wording. */
function channelBound({ channels_used: used, lower_bound: least, unserved }) {
  if (Object.keys(unserved ?? {}).length) return least > used && `all demand would need ${least} or more`;
  return least > 0 && (least === used ? "proved fewest" : `at least ${least} needed`);
}

function warningNotice({ warnings = [] }) {
  const more = warnings.length > 1 ? ` And ${warnings.length - 1} more. ` : " ";
  return (
    warnings.length > 0 &&
    make("div.warn", make("b", "Warning: "), `${warnings[0]}.`, more, button(".link", ["showTab", "warnings"], "Show all"))
  );
}

function noticesOf({ live, record, pastId, demo, unreachable, failure }, hidden) {
  const proposed =
    live && record?.summary.id === live.status.proposed_plan_id && record.summary.outcome === "proposed";
  return [
    unreachable &&
      make("div.bad", "The controller does not answer.", live && " This is the last state that it gave."),
    failure && make("div.bad", failure),
    pastId !== null &&
      make("div", `Plan ${pastId}, from the history. `, button(".link", ["showPlan", null], "Back to live")),
    proposed &&
      make(
        "div.warn",
        make("b", `Proposed plan ${record.summary.id}.`),
        " No router runs it until it is approved.",
      ),
    live?.status.reason &&
      !live.status.warnings?.includes(live.status.reason) &&
      make("div.warn", live.status.reason),
    live && warningNotice(live.status),
    live && !record && make("div", "No plan yet."),
    demo &&
      pastId === null &&
      make("div", make("b", "Demo."), " Click a link to cut it, and again to restore it."),
    hidden > 0 &&
      make("div", `${counted(hidden, "far node")} out of view. `, button(".link", ["fitAll"], "Show all")),
  ];
}

function controlsOf(placed, geographic) {
  const named = (element, name) => withAttributes(element, { "aria-label": name, title: name });
  return [
    placed &&
      make(
        "div",
        pressed(button("", ["setGeographic", true], "Positions"), geographic),
        pressed(button("", ["setGeographic", false], "Schematic"), !geographic),
      ),
    make(
      "div",
      named(button("", ["zoom", 0.5], "−"), "Zoom out"),
      named(button("", ["zoom", 2], "+"), "Zoom in"),
      button("", ["fit"], "Fit"),
    ),
  ];
}

function legendOf(mesh, chosen) {
  const sample = (width, draw) => {
    const canvas = make("canvas");
    draw(new Pen(canvas, width, 18));
    return withAttributes(make("img"), { src: canvas.toDataURL(), width, height: 18, alt: "" });
  };
  const [a, b] = [
    { x: 4, y: 9 },
    { x: 32, y: 9 },
  ];
  const line = (text, draw) => make("span", sample(36, draw), text);
  const mark = (text, traits) =>
    make(
      "span",
      sample(20, (pen) => pen.node({ x: 9, y: 10, radios: [], ...traits }, 6)),
      text,
    );
  const channels = [...mesh.channels].map(([channel, load]) => {
    const entry = button(
      "",
      ["showChannel", channel],
      sample(36, (pen) => pen.strand(a, b, channel, 6)),
      mesh.widths[channel] ? `${channel} (${mesh.widths[channel]} MHz)` : channel,
    );
    entry.title = `Show only channel ${channel}: ${figure(load)} Mbit/s over all its hops`;
    return pressed(entry, channel === chosen);
  });
  const [nodes, links] = [[...mesh.nodes.values()], [...mesh.links.values()]];
  const marks = [
    channels.length > 0 && make("span", "Thicker carries more"),
    line("no load", (pen) => pen.idleLink(a, b, true, true)),
    line("no shared channel", (pen) => pen.idleLink(a, b, false, true)),
    links.some((link) => link.wired) && line("cable", (pen) => pen.strand(a, b, null, 2)),
    links.some((link) => link.broken) && line("down", (pen) => pen.brokenLink(a, b, 7)),
    links.some((link) => link.lossy) && line("loses packets", (pen) => pen.lossyLink(a, b, 12)),
    mesh.interference.length > 0 && line("learned interference", (pen) => pen.interference(a, b)),
    nodes.some((node) => node.gateway) && mark("gateway", { gateway: true }),
    nodes.some((node) => node.drained) && mark("drained", { drained: true }),
    nodes.some(isOutOfSync) && mark("out of sync", { view: { online: true } }),
    nodes.some(isOffline) && mark("offline", { view: { online: false } }),
  ];
  return make(
    "div",
    channels.length > 0 && make("p", make("span.muted", "Channel"), channels),
    make("p.muted", marks),
  );
}
