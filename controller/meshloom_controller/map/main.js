// The page's state, what users can do to it, and when it is drawn.

const saved = JSON.parse(byId("data").textContent);
const camera = new Camera(byId("map"));
const state = {
  record: saved,
  live: null,
  /** Undefined until asked, and null on a real controller. */
  demo: saved ? null : undefined,
  pastId: null,
  tab: "demands",
  selection: null,
  channel: null,
  /** The user's choice of layout, if any. */
  geographic: null,
  pointer: null,
};
let mesh;
let layout = {};
let frameAsked = false;
let pollTimer;
let polls = 0;

const find = (kind, id) => mesh[`${kind}s`]?.get(id);
const selectedItem = () => state.selection && find(...state.selection);
const hasData = () => Boolean(saved || state.live);
const canCut = () => Boolean(state.demo) && state.pastId === null;

const actions = {
  select(...selection) {
    state.selection = selection.length ? selection : null;
    const item = selectedItem();
    if (item?.kind === "node") camera.reveal([item]);
    else if (item) camera.reveal([item.a, item.b, ...(item.routes ? hopsOf(item).map((hop) => hop.to) : [])]);
    byId("panel").scrollTop = 0;
  },
  showTab(tab) {
    byId("search").value = "";
    state.tab = tab;
    actions.select();
  },
  showChannel(channel) {
    state.channel = channel === state.channel ? null : channel;
    state.selection = null;
  },
  showPlan(id) {
    state.pastId = id === currentPlanId(state.live.status) ? null : id;
    poll();
  },
  setGeographic(geographic) {
    state.geographic = geographic;
    camera.following = true;
    arrange();
  },
  zoom: (factor) => camera.zoom(factor),
  fit: () => camera.fit(camera.home),
  fitAll: () => camera.fit(boxOf(camera.points)),
  async toggleLink(id) {
    const link = find("link", id);
    try {
      await setCut(state.demo.token, link, !link.cut);
      state.failure = null;
    } catch (error) {
      state.failure = `The link could not be changed: ${error.message}`;
    }
    poll();
  },
};

function rebuild() {
  const now = state.pastId === null;
  mesh = buildMesh(state.record, now ? state.live : null, (now && state.demo?.cut) || []);
  [...mesh.channels.keys()].forEach(slotOf);
  if (!mesh.channels.has(state.channel)) state.channel = null;
  arrange();
  render();
}

/** Lay the mesh out again only for other nodes or many more links, so that it does not jump about. */
function arrange() {
  const nodes = [...mesh.nodes.values()].sort((a, b) => byName(a.id, b.id));
  const placed = nodes.filter((node) => node.position).length;
  const geographic = placed > 0 && (state.geographic ?? placed >= nodes.length / 2);
  const key = JSON.stringify([geographic, nodes.map((node) => [node.id, node.position])]);
  if (key === layout.key && mesh.links.size <= 1.1 * layout.links) return;
  layout = { key, placed, geographic, links: mesh.links.size };
  camera.setPlaces((geographic ? geographicLayout : schematicLayout)(nodes), [...mesh.links.values()]);
}

function render() {
  const selected = selectedItem();
  const warnings = state.live?.status.warnings?.length;
  const learned = mesh.learned.length;
  if ((!warnings && state.tab === "warnings") || (!learned && state.tab === "learned")) state.tab = "demands";
  const counts = hasData() && {
    demands: mesh.demands.size,
    nodes: mesh.nodes.size,
    ...(state.live && { history: state.live.history.length }),
    ...(warnings && { warnings }),
    ...(learned && { learned }),
  };
  fill(byId("mode"), modePills(state));
  fill(byId("figures"), hasData() && figuresOf(mesh, state.pastId === null && state.live));
  fill(byId("controls"), controlsOf(layout.placed > 0, layout.geographic));
  fill(byId("legend"), legendOf(mesh, state.channel));
  fill(
    byId("tabs"),
    Object.entries(counts).map(([tab, count]) => {
      const title = `${tab[0].toUpperCase()}${tab.slice(1)} `;
      return pressed(button("", ["showTab", tab], title, make("small", figure(count))), tab === state.tab);
    }),
  );
  fill(byId("panel"), selected ? detailsOf(selected, mesh, canCut()) : currentList());
  paint();
}

function currentList() {
  const query = byId("search").value.trim();
  const row = (item) => (item.kind === "node" ? nodeRow(item) : demandRow(item));
  if (!hasData()) return make("p.muted", "Waiting for the controller.");
  if (query) return capped(searchResults(mesh, query), row, "Nothing matches.");
  if (state.tab === "warnings") return state.live.status.warnings.map((text) => make("p.note.warn", text));
  if (state.tab === "learned") return capped(mesh.learned, learnedRow);
  if (state.tab === "demands" && !state.record) return make("p.muted", "Demands show once there is a plan.");
  if (state.tab === "history") return historyList(state.live.history, state.record?.summary.id);
  return state.tab === "nodes" ? nodeList([...mesh.nodes.values()]) : demandList([...mesh.demands.values()]);
}

function paint() {
  camera.project(mesh.nodes);
  const hovered = state.pointer && itemAt(mesh, camera, state.pointer);
  drawMap(mesh, camera, {
    selected: selectedItem(),
    hovered,
    channel: state.channel,
    geographic: layout.geographic,
  });
  const hidden = camera.following ? [...mesh.nodes.values()].filter((node) => !camera.sees(node)).length : 0;
  fill(byId("notices"), noticesOf(state, hidden));
  showTooltip(hovered);
}

function paintSoon() {
  if (frameAsked) return;
  frameAsked = true;
  requestAnimationFrame(() => {
    frameAsked = false;
    paint();
  });
}

function showTooltip(item) {
  const tooltip = byId("tooltip");
  tooltip.hidden = !item;
  camera.canvas.style.cursor = item ? "pointer" : "";
  if (!item) return;
  tooltip.textContent = tooltipOf(item, canCut());
  tooltip.style.left = `${Math.min(state.pointer.x + 14, camera.width - tooltip.offsetWidth - 8)}px`;
  tooltip.style.top = `${Math.min(state.pointer.y + 16, camera.height - tooltip.offsetHeight - 8)}px`;
}

async function poll() {
  const turn = ++polls;
  clearTimeout(pollTimer);
  const fresh = await fetchState(state).catch(() => null);
  if (turn !== polls) return;
  Object.assign(state, fresh, { unreachable: !fresh });
  // A large mesh's lists cost the controller more, so they are asked for less often.
  if (!document.hidden) pollTimer = setTimeout(poll, Math.max(1000, 5 * (state.live?.nodes.length ?? 0)));
  rebuild();
}

function act(name, ...values) {
  actions[name](...values);
  render();
}

watchGestures(camera, {
  moved() {
    state.pointer = null;
    paintSoon();
  },
  hovered(point) {
    state.pointer = point;
    paintSoon();
  },
  clicked(point) {
    const item = itemAt(mesh, camera, point);
    if (item?.kind === "link" && canCut()) return act("toggleLink", item.id);
    state.selection = item && [item.kind, item.id];
    render();
  },
});
document.addEventListener("click", (event) => {
  const action = event.target.closest("[data-action]")?.dataset.action;
  if (action) act(...JSON.parse(action));
});
document.addEventListener("keydown", (event) => {
  if (event.key === "Escape") act("showChannel", null);
});
byId("search").addEventListener("input", () => act("select"));
byId("search").addEventListener("keydown", (event) => {
  if (event.key === "Enter") byId("panel").querySelector("button.row")?.click();
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", render);
new ResizeObserver(() => {
  camera.resized();
  paint();
}).observe(camera.canvas);

rebuild();
if (!saved) {
  document.addEventListener("visibilitychange", () => document.hidden || poll());
  poll();
}
