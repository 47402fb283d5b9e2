// Talking to the controller. Addresses are relative, so the page also works behind a proxy's prefix.

async function ask(route, options = {}) {
  const response = await fetch(`api/${route}`, {
    cache: "no-store",
    signal: AbortSignal.timeout(15000),
    ...options,
  });
  if (!response.ok) throw Object.assign(new Error(`HTTP ${response.status}`), { status: response.status });
  return response.text().then((text) => JSON.parse(text || "null"));
}

const unlessAbsent = (request) =>
  request.catch((error) => (error.status === 404 ? null : Promise.reject(error)));

/** Return the live state and the record of the plan to show. `known` is the state from the last time. */
async function fetchState(known) {
  const [status, nodes, links, history, traffic, demo] = await Promise.all([
    ...["status", "nodes", "links", "history", "traffic"].map((route) => ask(route)),
    known.demo === null ? null : unlessAbsent(ask("demo")),
  ]);
  const id = known.pastId ?? currentPlanId(status);
  const summary = history.find((each) => each.id === id);
  // A controller with a new store counts its plans from 1 again.
  const kept = summary && known.record?.summary.id === id && known.record.summary.created === summary.created;
  const record = kept
    ? { ...known.record, summary }
    : id === null
      ? null
      : await unlessAbsent(ask(`history/${id}`));
  return { live: { status, nodes, links, history, traffic }, record, demo };
}

function currentPlanId({ mode, plan_id: running, proposed_plan_id: proposed }) {
  return (mode === "observing" ? (proposed ?? running) : (running ?? proposed)) ?? null;
}

function setCut(token, link, cut) {
  return ask("demo/link", {
    method: "POST",
    headers: { Authorization: `Bearer ${token}`, "Content-Type": "application/json" },
    body: JSON.stringify({ source: link.a.id, target: link.b.id, cut }),
  });
}
