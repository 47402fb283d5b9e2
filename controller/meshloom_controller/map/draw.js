// One frame of the map. Whatever is outside the focus is drawn faintly.

const FAINT = 0.16;

function drawMap(mesh, camera, { selected, hovered, channel, geographic }) {
  const pen = new Pen(camera.canvas, ...camera.size);
  const { radius } = camera;
  const focus = focusOf(mesh, selected, channel);
  const nodes = [...mesh.nodes.values()].filter((node) => camera.sees(node, 30));
  const links = [...mesh.links.values()].filter((link) => mayCross(link, camera.size));
  const heaviest = [...mesh.links.values()].reduce((most, link) => Math.max(most, ...link.loads.values()), 0);
  const strands = links.filter((link) => !link.broken).flatMap((link) => strandsOf(link, heaviest, radius));

  drawBareLinks(pen, links, focus, radius);
  const crowded = mesh.interference.length > 24;
  for (const { a, b } of mesh.interference) {
    pen.fade(a === selected || b === selected ? 1 : selected || focus.narrow ? FAINT : crowded ? 0.25 : 0.7);
    pen.interference(a, b);
  }
  pen.fade(1);
  for (const link of links) if (link.lossy) pen.lossyLink(link.a, link.b, 1.8 * radius);
  for (const item of new Set([selected, hovered])) drawHalo(pen, item, radius);
  for (const strand of strands.toSorted((a, b) => focus.strand(a) - focus.strand(b) || b.width - a.width)) {
    pen.fade(focus.strand(strand) ? 1 : FAINT);
    pen.strand(strand.a, strand.b, strand.channel, strand.width);
  }
  pen.fade(1);
  for (const link of links) if (link.broken) pen.brokenLink(link.a, link.b, Math.max(radius * 0.75, 4));
  if (selected?.kind === "demand") drawDemand(pen, mesh, selected, strands, radius);
  for (const node of nodes) {
    pen.fade(focus.node(node) ? 1 : 0.25);
    pen.node(node, radius);
  }
  pen.fade(1);
  const named = new Set([selected, selected?.a, selected?.b].filter((item) => item?.kind === "node"));
  drawLabels(pen, named, nodes, nodes.filter(focus.node), strands.filter(focus.strand), radius);
  if (geographic) drawScale(pen, camera);
}

function focusOf(mesh, selected, channel) {
  if (selected?.kind === "demand") {
    const hops = hopsOf(selected);
    const blocked = selected.why?.link?.map((id) => mesh.nodes.get(id)) ?? [];
    const nodes = new Set([selected.a, ...hops.map((hop) => hop.to), selected.b, ...blocked]);
    const used = new Set(hops.map((hop) => hop.link.id + hop.channel));
    return {
      narrow: true,
      node: (node) => nodes.has(node),
      strand: (each) => used.has(each.link.id + each.channel),
    };
  }
  if (channel !== null) {
    const node = (each) => usesChannel(each, channel);
    return { narrow: true, node, strand: (each) => each.channel === channel };
  }
  return { narrow: false, node: () => true, strand: () => true };
}

function mayCross({ a, b }, [width, height]) {
  const [left, right] = a.x < b.x ? [a.x, b.x] : [b.x, a.x];
  return right > 0 && left < width && Math.max(a.y, b.y) > 0 && Math.min(a.y, b.y) < height;
}

/** A link's channels lie side by side, each with a width that shows its load. */
function strandsOf(link, heaviest, radius) {
  const widthOf = (load) => Math.max(radius / 11, 0.35) * (3 + 6 * Math.sqrt(load / heaviest));
  const loads = [...link.loads].sort(([a], [b]) => a - b);
  const length = lengthOf(link) || 1;
  const [acrossX, acrossY] = [(link.a.y - link.b.y) / length, (link.b.x - link.a.x) / length];
  let edge = -sum(loads.map(([, load]) => widthOf(load) + 1)) / 2;
  return loads.map(([channel, load], index) => {
    const width = widthOf(load);
    const offset = edge + (width + 1) / 2;
    const shift = ({ x, y }) => ({ x: x + acrossX * offset, y: y + acrossY * offset });
    edge += width + 1;
    return {
      link,
      channel,
      width,
      a: shift(link.a),
      b: shift(link.b),
      labelAt: (index + 1) / (loads.length + 1),
    };
  });
}

function drawBareLinks(pen, links, focus, radius) {
  pen.fade(focus.narrow ? 0.35 : 0.9);
  for (const link of links.filter((each) => !each.load && !each.broken)) {
    if (link.wired) pen.strand(link.a, link.b, null, 1);
    else pen.idleLink(link.a, link.b, link.tuned, radius >= 5);
  }
}

function drawHalo(pen, item, radius) {
  pen.fade(0.22);
  if (item?.kind === "link") {
    pen.path(item.a, item.b);
    pen.stroke("accent", 1.6 * radius + 4);
  }
  for (const node of item?.kind === "demand" ? [item.a, item.b] : item?.kind === "node" ? [item] : []) {
    pen.circle(node, radius + 9);
    pen.fill("accent");
  }
}

function drawDemand(pen, mesh, demand, strands, radius) {
  for (const hop of hopsOf(demand)) {
    const strand = strands.find((each) => each.link === hop.link && each.channel === hop.channel);
    if (!strand || lengthOf(strand) < 3 * radius) continue;
    const [from, to] = hop.from === hop.link.a ? [strand.a, strand.b] : [strand.b, strand.a];
    pen.arrow(from, to, 1 - Math.min(0.5, (radius + 10) / lengthOf(strand)), 3 + radius / 2.5);
  }
  if (!demand.lacking) return;
  pen.path(demand.a, demand.b);
  pen.stroke("bad", 2, [0.01, 6]);
  const blocked = demand.why?.link && mesh.links.get(linkKey(...demand.why.link));
  if (!blocked) return;
  pen.fade(0.25);
  pen.path(blocked.a, blocked.b);
  pen.stroke("bad", 2 * radius);
  pen.fade(1);
  pen.warning(between(blocked.a, blocked.b, 0.5), 9);
}

/** Write the labels that fit, most important first. Those of the `named` nodes are always written. */
function drawLabels(pen, named, obstacles, nodes, strands, radius) {
  const taken =
    radius < 6 ? [] : obstacles.map(({ x, y }) => ({ x, y, width: 2 * radius, height: 2 * radius }));
  const fits = (a) =>
    !taken.some((b) => {
      return 2 * Math.abs(a.x - b.x) < a.width + b.width && 2 * Math.abs(a.y - b.y) < a.height + b.height;
    });
  const name = (node) => {
    const text = node.name.length > 24 ? `${node.name.slice(0, 23)}…` : node.name;
    const spots = spotsAround(node, radius, pen.widthOf(text) + 4);
    const spot = spots.find(fits) ?? (named.has(node) && spots[0]);
    if (spot && taken.push(spot)) pen.text(text, spot, "ink", true);
  };
  pen.font(13, 700);
  named.forEach(name);
  if (radius < 6 && nodes.length > 60) return;
  pen.font(10, 700);
  for (const { a, b, channel, labelAt } of strands.filter(
    (each) => each.channel !== null && lengthOf(each) > 64,
  )) {
    const spot = { ...between(a, b, labelAt), width: pen.widthOf(channel) + 10, height: 15 };
    if (!fits(spot)) continue;
    taken.push(spot);
    pen.box(spot, spot.width, spot.height, 8);
    pen.fill("surface");
    pen.stroke(colourNameOf(channel), 1.5);
    pen.text(channel, { x: spot.x, y: spot.y + 0.5 }, "ink");
  }
  pen.font(radius < 9 ? 10.5 : 12, 500);
  nodes.filter((node) => !named.has(node)).forEach(name);
}

/** Below, above, right and left of a node, those furthest from its busy links first. */
function spotsAround(node, radius, width) {
  const busy = node.links
    .filter((link) => link.load)
    .map((link) => [otherEnd(link, node), lengthOf(link) || 1]);
  const spots = [
    [0, 1],
    [0, -1],
    [1, 0],
    [-1, 0],
  ].map(([dx, dy]) => ({
    x: node.x + dx * (radius + width / 2 + 3),
    y: node.y + dy * (radius + 10),
    width,
    height: 13,
    crossed: Math.max(
      0.5,
      ...busy.map(([far, length]) => ((far.x - node.x) * dx + (far.y - node.y) * dy) / length),
    ),
  }));
  return spots.sort((a, b) => a.crossed - b.crossed);
}

function drawScale(pen, { size: [width, height], scale }) {
  const power = 10 ** Math.floor(Math.log10(100 / scale));
  const metres = [5, 2, 1].map((step) => step * power).find((each) => each * scale <= 100) ?? power;
  const [right, left, y] = [width - 18, width - 18 - metres * scale, height - 18];
  pen.path({ x: left, y: y - 4 }, { x: left, y }, { x: right, y }, { x: right, y: y - 4 });
  pen.stroke("muted", 1.2);
  pen.font(11, 500);
  const text = metres >= 1000 ? `${figure(metres / 1000)} km` : `${figure(metres)} m`;
  pen.text(text, { x: (left + right) / 2, y: y - 12 }, "muted", true);
}
