// The side panel's lists of demands, nodes and plans.

const MOST_ROWS = 200;
const OUTCOME_TONES = { committed: "good", rolled_back: "bad", rolling_out: "warn", proposed: "warn" };
const LINK_STATES = {
  down: "down",
  held_down: "held down",
  remembered: "remembered: its ends share no channel",
};

const spaced = (word) => word.replaceAll("_", " ");
const percent = (share) => `${Math.round(100 * share)}%`;
const pill = (tone, text) => make(`span.pill.${tone}`, text);
const ends = (left, right) => make("span.ends", make("span", left), right && make("span", right));
const itemRow = (item, ...children) => button(".row", ["select", item.kind, item.id], children);
const linkState = (link) => (link.cut ? "cut" : LINK_STATES[link.state]);
const whyShort = ({ why }) => why?.detail ?? "The plan gives no reason.";
const served = (demand) => Math.max(demand.mbps - demand.lacking, 0);

function chip(channel, absent = "cable") {
  const colour = channel === null ? "idle" : colourNameOf(channel);
  return withAttributes(make("span.chip", channel ?? absent), { style: `--colour: var(--${colour})` });
}

function capped(items, row, empty) {
  if (!items.length) return make("p.muted", empty);
  const more = items.length - MOST_ROWS;
  return [
    items.slice(0, MOST_ROWS).map(row),
    more > 0 && make("p.muted", `${figure(more)} more: search finds them.`),
  ];
}

function measuredLine({ measured }) {
  if (!measured?.offered_mbps) return null;
  const { offered_mbps: offered, delivered_mbps: delivered, promise_broken: broken } = measured;
  const arrives = delivered === null ? "" : `${figure(delivered)} delivered of `;
  return make(broken ? "small.bad" : "small", `Measured: ${arrives}${figure(offered)} Mbit/s offered`);
}

function demandRow(demand) {
  const share = `--share: ${demand.mbps ? (100 * served(demand)) / demand.mbps : 100}%`;
  const rate = `${demand.lacking ? `${figure(served(demand))} of ` : ""}${figure(demand.mbps)} Mbit/s`;
  const paths = new Set(demand.routes.map((route) => route.hops.map((hop) => hop.link.id).join())).size;
  const title = `${demand.a.name} → ${demand.b.name}`;
  const saysMore = !(demand.id.startsWith(demand.a.id) && demand.id.endsWith(demand.b.id));
  const channels = [...new Set(hopsOf(demand).map((hop) => hop.channel))].sort((a, b) => a - b);
  return itemRow(
    demand,
    ends(title, rate),
    ends(
      make("small", saysMore && `${demand.id} · `, paths ? counted(paths, "path") : "no route"),
      make(
        "span.chips",
        channels.map((channel) => chip(channel)),
      ),
    ),
    measuredLine(demand),
    demand.lacking > 0 && [
      withAttributes(make("span.bar"), { style: share }),
      make("small.bad", whyShort(demand)),
    ],
  );
}

function demandList(demands) {
  const short = demands.filter((demand) => demand.lacking > 0).sort((a, b) => b.lacking - a.lacking);
  const full = demands.filter((demand) => !demand.lacking);
  if (!short.length) return capped(full, demandRow, "No demands.");
  return [
    make("h3", `Not served in full (${short.length})`),
    capped(short, demandRow),
    full.length > 0 && [make("h3", `Served (${full.length})`), capped(full, demandRow)],
  ];
}

function learnedRow({ b, text, age_s: age }) {
  const ago = age < 7200 ? `${Math.round(age / 60)} min` : `${Math.round(age / 3600)} h`;
  return itemRow(b, make("span", `${text[0].toUpperCase()}${text.slice(1)}`), make("small", `${ago} ago`));
}

function syncState(node) {
  if (!node.view) return null;
  return isOffline(node)
    ? ["bad", "offline"]
    : isOutOfSync(node)
      ? ["warn", "out of sync"]
      : ["good", "in sync"];
}

function nodeRow(node) {
  const radios = node.radios.filter((radio) => radio.planned !== null).map((radio) => chip(radio.planned));
  const state = syncState(node);
  const remark = node.view?.problem || (node.name !== node.id && node.id);
  return itemRow(
    node,
    ends(node.name, make("span.chips", radios, state && pill(...state))),
    remark && make("small", remark),
  );
}

function nodeList(nodes) {
  const trouble = (node) => 2 * isOffline(node) + isOutOfSync(node);
  return capped(
    nodes.toSorted((a, b) => trouble(b) - trouble(a) || byName(a.name, b.name)),
    nodeRow,
    "No nodes yet.",
  );
}

function historyList(history, shownId) {
  const row = ({ id, causes, changes = [], outcome, note, created }) => {
    const most = id === shownId ? Infinity : 3;
    const time = new Date(created * 1000);
    const today = time.toDateString() === new Date().toDateString();
    const title = [`Plan ${id} `, make("small", today ? time.toLocaleTimeString() : time.toLocaleString())];
    const entry = button(
      ".row",
      ["showPlan", id],
      ends(title, pill(OUTCOME_TONES[outcome] ?? "muted", spaced(outcome))),
      causes.slice(0, most).map((cause) => make("span", cause)),
      changes.slice(0, most).map((change) => make(id === shownId ? "small" : "small.one-line", change)),
      Math.max(causes.length, changes.length) > most && make("small.link", "Show this plan in full"),
      note && make("small.bad", note),
    );
    return pressed(entry, id === shownId);
  };
  return capped(history, row, "No plans yet.");
}

/** Nodes come before demands, and an exact match first. */
function searchResults(mesh, query) {
  const fold = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const wanted = fold(query);
  const namesOf = (item) =>
    [item.id, item.name ?? "", ...(item.radios ?? []).map((radio) => radio.mac ?? "")].map(fold);
  const found = [...mesh.nodes.values(), ...mesh.demands.values()].filter((item) => {
    return namesOf(item).some((name) => name.includes(wanted));
  });
  return found.sort((a, b) => namesOf(b).includes(wanted) - namesOf(a).includes(wanted));
}
