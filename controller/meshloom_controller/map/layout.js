// Where nodes go: at their positions, or laid out from the links alone. y grows downwards.

const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));

/** Return a Map from node id to [x, y], in metres. Nodes without a position go beside their neighbours. */
function geographicLayout(nodes) {
  const places = new Map();
  const queue = nodes.filter((node) => node.position);
  for (const node of queue) places.set(node.id, [node.position[0], -node.position[1]]);
  const box = mainBox([...places.values()]);
  const step = Math.max(box.width, box.height, 100) / 40;
  for (const node of queue) {
    for (const next of neighboursOf(node).filter((each) => !places.has(each.id))) {
      const known = neighboursOf(next)
        .map((each) => places.get(each.id))
        .filter(Boolean);
      const [x, y] = [0, 1].map((axis) => sum(known.map((place) => place[axis])) / known.length);
      const angle = places.size * GOLDEN_ANGLE;
      places.set(next.id, [x + step * Math.cos(angle), y + step * Math.sin(angle)]);
      queue.push(next);
    }
  }
  for (const [id, [x, y]] of schematicLayout(nodes.filter((node) => !places.has(node.id)))) {
    places.set(id, [box.right + (x + 2) * step, box.top + y * step]);
  }
  return places;
}

/** Return a Map from node id to [x, y], in hops. Islands are packed in rows, largest first. */
function schematicLayout(nodes) {
  const seen = new Set();
  const islands = [];
  for (const node of nodes) {
    if (seen.has(node)) continue;
    const members = [...hopsFrom(node, Infinity).keys()];
    members.forEach((member) => seen.add(member));
    const points = lyingFlat(stressLayout(members));
    islands.push({ members, points, box: boxOf(points) });
  }
  islands.sort((a, b) => b.members.length - a.members.length);
  const rowWidth = Math.sqrt(1.6 * sum(islands.map(({ box }) => (box.width + 1) * (box.height + 1))));
  const places = new Map();
  let [left, top, bottom] = [0, 0, 0];
  for (const { members, points, box } of islands) {
    if (left > 0 && left + box.width > Math.max(rowWidth, islands[0].box.width))
      [left, top] = [0, bottom + 1];
    points.forEach(([x, y], index) =>
      places.set(members[index].id, [left + x - box.left, top + y - box.top]),
    );
    [left, bottom] = [left + box.width + 1, Math.max(bottom, top + box.height)];
  }
  return places;
}

const neighboursOf = (node) => node.links.map((link) => otherEnd(link, node));

function hopsFrom(start, most) {
  const hops = new Map([[start, 0]]);
  for (const [node, count] of hops) {
    if (hops.size >= most) break;
    for (const next of neighboursOf(node)) if (!hops.has(next)) hops.set(next, count + 1);
  }
  return hops;
}

/**
 * Move pairs of nodes towards their distance in hops, in ever smaller steps. In a large island each
 * node heeds only its nearest nodes and a few landmarks, so that the work grows linearly.
 */
function stressLayout(nodes) {
  let seed = 1;
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const points = new Map(nodes.map((node) => [node, [random(), random()]]));
  const landmarkEvery = nodes.length <= 200 ? 1 : Math.ceil(nodes.length / 40);
  const pairs = [];
  let longest = 1;
  nodes.forEach((node, index) => {
    for (const [other, hops] of hopsFrom(node, index % landmarkEvery ? 30 : Infinity)) {
      if (hops === 0) continue;
      const slot = Math.floor(random() * (pairs.length + 1));
      pairs.push(pairs[slot]);
      pairs[slot] = { a: points.get(node), b: points.get(other), hops };
      longest = Math.max(longest, hops);
    }
  });
  for (let step = longest ** 2; step > 0.02; step *= 0.75) {
    for (const { a, b, hops } of pairs) {
      const dx = a[0] - b[0];
      const dy = a[1] - b[1];
      const distance = Math.sqrt(dx * dx + dy * dy) || 1e-6;
      const pull = (Math.min(step / (hops * hops), 1) * (distance - hops)) / (2 * distance);
      a[0] -= pull * dx;
      a[1] -= pull * dy;
      b[0] += pull * dx;
      b[1] += pull * dy;
    }
  }
  return [...points.values()];
}

/** Turn points so that their longest axis is level, as screens are wide. */
function lyingFlat(points) {
  const [midX, midY] = [0, 1].map((axis) => sum(points.map((point) => point[axis])) / points.length);
  const across = sum(points.map(([x, y]) => 2 * (x - midX) * (y - midY)));
  const angle = Math.atan2(across, sum(points.map(([x, y]) => (x - midX) ** 2 - (y - midY) ** 2))) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return points.map(([x, y]) => [x * cos + y * sin, y * cos - x * sin]);
}

function boxOf(points) {
  const [left, right, top, bottom] = [0, 1].flatMap((axis) => {
    const values = points.length ? points.map((point) => point[axis]) : [0];
    return [quantile(values, 0), quantile(values, 1)];
  });
  return { left, right, top, bottom, width: right - left, height: bottom - top };
}

/** The box around all but far outliers, which would shrink the rest to a dot. */
function mainBox(points) {
  if (points.length < 5) return boxOf(points);
  const [midX, midY] = [0, 1].map((axis) =>
    quantile(
      points.map((point) => point[axis]),
      0.5,
    ),
  );
  const distances = points.map(([x, y]) => Math.hypot(x - midX, y - midY));
  const reach = 4 * quantile(distances, 0.8) || Infinity;
  return boxOf(points.filter((_, index) => distances[index] <= reach));
}

/** Return, for each point, the nudge in pixels that keeps it `gap` from the others at this scale. */
function spreadApart(points, scale, gap) {
  // Starting on a spiral separates points that have the same position.
  const moved = points.map(([x, y], index) => {
    return [
      x * scale + 0.1 * Math.cos(index * GOLDEN_ANGLE),
      y * scale + 0.1 * Math.sin(index * GOLDEN_ANGLE),
    ];
  });
  const rounds = clamp(20000 / points.length, 4, 60);
  for (let round = 0; round < rounds && pushApart(moved, gap); round++);
  return moved.map(([x, y], index) => [x - points[index][0] * scale, y - points[index][1] * scale]);
}

function pushApart(points, gap) {
  const sorted = points.toSorted((a, b) => a[0] - b[0]);
  let crowded = false;
  sorted.forEach((a, index) => {
    const end = Math.min(sorted.length, index + 300);
    for (let next = index + 1; next < end && sorted[next][0] - a[0] < gap; next++) {
      const b = sorted[next];
      const dx = b[0] - a[0];
      const dy = b[1] - a[1];
      const distance = Math.sqrt(dx * dx + dy * dy) || 1e-6;
      if (distance > gap - 0.5) continue;
      const push = (gap - distance) / (2 * distance);
      a[0] -= push * dx;
      a[1] -= push * dy;
      b[0] += push * dx;
      b[1] += push * dy;
      crowded = true;
    }
  });
  return crowded;
}
