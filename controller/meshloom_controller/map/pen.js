// The marks that the map and its legend are made of. None differs from another by colour alone.

const COLOURS = 7;
// Drawn along the middle of a channel's line. Four patterns and seven colours make 28 styles.
const PATTERNS = [null, [0.01, 1.6], [1, 0], [2, 2]];
const channelSlots = new Map();

/** A channel keeps its style for as long as the page is open. */
function slotOf(channel) {
  if (!channelSlots.has(channel)) channelSlots.set(channel, channelSlots.size);
  return channelSlots.get(channel);
}

const colourNameOf = (channel) => (channel == null ? "muted" : `channel-${slotOf(channel) % COLOURS}`);

class Pen {
  constructor(canvas, width, height) {
    canvas.width = Math.round(width * devicePixelRatio);
    canvas.height = Math.round(height * devicePixelRatio);
    this.context = canvas.getContext("2d");
    this.context.scale(devicePixelRatio, devicePixelRatio);
    this.context.textAlign = "center";
    this.context.textBaseline = "middle";
    this.context.lineCap = this.context.lineJoin = "round";
    this.style = getComputedStyle(document.body);
    this.family = this.style.fontFamily;
    this.colours = new Map();
  }

  colour(name) {
    if (!this.colours.has(name)) this.colours.set(name, this.style.getPropertyValue(`--${name}`));
    return this.colours.get(name);
  }

  fade(alpha) {
    this.context.globalAlpha = alpha;
  }

  stroke(colour, width, dashes = []) {
    this.context.strokeStyle = this.colour(colour);
    this.context.lineWidth = width;
    this.context.setLineDash(dashes);
    this.context.stroke();
  }

  fill(colour) {
    this.context.fillStyle = this.colour(colour);
    this.context.fill();
  }

  path(...points) {
    this.context.beginPath();
    for (const { x, y } of points) this.context.lineTo(x, y);
  }

  circle({ x, y }, radius, from = 0, to = 2 * Math.PI) {
    this.context.beginPath();
    this.context.arc(x, y, radius, from, to);
  }

  box({ x, y }, width, height, corner) {
    this.context.beginPath();
    this.context.roundRect(x - width / 2, y - height / 2, width, height, corner);
  }

  font(size, weight) {
    this.context.font = `${weight} ${size}px ${this.family}`;
  }
  widthOf(text) {
    return this.context.measureText(text).width;
  }

  text(text, { x, y }, colour, halo = false) {
    if (halo) {
      Object.assign(this.context, { strokeStyle: this.colour("ground"), lineWidth: 4 });
      this.context.setLineDash([]);
      this.context.strokeText(text, x, y);
    }
    this.context.fillStyle = this.colour(colour);
    this.context.fillText(text, x, y);
  }

  /** Traffic on a channel, or on a cable if the channel is null. */
  strand(a, b, channel, width) {
    this.path(a, b);
    this.stroke(colourNameOf(channel), width);
    const pattern = channel === null ? null : PATTERNS[slotOf(channel) % PATTERNS.length];
    if (pattern && width >= 3)
      this.stroke(
        "surface",
        width * (pattern[0] < 1 ? 0.45 : 0.28),
        pattern.map((part) => part * width),
      );
    if (channel === null) this.stroke("muted", width + 4, [0.01, 2 * width + 8]);
  }

  /** Dotted if the plan gives its ends no channel in common. Zoomed out, dots are left out: they are slow to draw. */
  idleLink(a, b, tuned, near) {
    this.path(a, b);
    if (near) this.stroke("idle", tuned ? 1.4 : 1, tuned ? [] : [1, 4]);
    else this.stroke("idle", tuned ? 0.8 : 0.35);
  }

  brokenLink(a, b, size) {
    const middle = between(a, b, 0.5);
    this.path(a, b);
    this.stroke("bad", size / 4, [size / 2, size * 0.7]);
    this.circle(middle, size);
    this.fill("ground");
    this.cross(middle, size * 0.55, "bad");
  }

  lossyLink(a, b, width) {
    this.context.save();
    this.context.globalAlpha *= 0.3;
    this.path(a, b);
    this.stroke("bad", width);
    this.context.restore();
  }

  /** A curve, so that it cannot be taken for a link. */
  interference(a, b) {
    const middle = between(a, b, 0.5);
    this.path(a);
    this.context.quadraticCurveTo(middle.x + (b.y - a.y) / 4, middle.y + (a.x - b.x) / 4, b.x, b.y);
    this.stroke("warn", 1.2, [5, 4]);
  }

  cross({ x, y }, reach, colour) {
    for (const side of [reach, -reach]) {
      this.path({ x: x - reach, y: y - side }, { x: x + reach, y: y + side });
      this.stroke(colour, Math.max(reach / 1.8, 1));
    }
  }

  arrow(a, b, share, size) {
    const [tip, angle] = [between(a, b, share), Math.atan2(b.y - a.y, b.x - a.x)];
    const corner = (turn) => ({
      x: tip.x + size * Math.cos(angle + turn),
      y: tip.y + size * Math.sin(angle + turn),
    });
    this.path(corner(0), corner(2.3), corner(-2.3), corner(0));
    this.stroke("ground", 2);
    this.fill("ink");
  }

  /** A disc, or a square for a gateway, around a ring with one arc for each radio. */
  node(node, radius) {
    if (node.gateway) this.box(node, 2.2 * radius, 2.2 * radius, radius / 3);
    else this.circle(node, radius);
    const solid = (node.gateway || radius < 5) && !isOffline(node);
    this.fill(solid ? (node.gateway ? "ink" : "muted") : "surface");
    if (!solid) this.stroke(isOffline(node) ? "bad" : "ink", 1.3, node.drained ? [2, 3.5] : []);
    if (isOffline(node)) return this.cross(node, radius * 0.42, "bad");
    if (radius >= 5) this.radios(node, radius);
    if (isOutOfSync(node))
      this.warning({ x: node.x + radius, y: node.y - radius }, Math.max(radius * 0.7, 3));
  }

  radios(node, radius) {
    const radios = node.radios.filter((radio) => (radio.role ?? "radio") === "radio");
    const [turn, gap] = [(2 * Math.PI) / radios.length, radios.length > 1 ? 0.16 : 0];
    this.context.lineCap = "butt";
    radios.forEach(({ planned }, index) => {
      this.circle(
        node,
        radius * 0.53,
        index * turn + gap + Math.PI / 2,
        (index + 1) * turn - gap + Math.PI / 2,
      );
      this.stroke(
        planned === null ? "idle" : colourNameOf(planned),
        radius * (planned === null ? 0.14 : 0.42),
      );
    });
    this.context.lineCap = "round";
  }

  warning({ x, y }, size) {
    const top = { x, y: y - size };
    this.path(top, { x: x + size, y: y + size * 0.8 }, { x: x - size, y: y + size * 0.8 }, top);
    this.stroke("ground", 2);
    this.fill("warn");
    this.font(size * 1.3, 700);
    this.text("!", { x, y: y + size * 0.2 }, "surface");
  }
}

const between = (a, b, share) => ({ x: a.x + (b.x - a.x) * share, y: a.y + (b.y - a.y) * share });
const lengthOf = ({ a, b }) => Math.hypot(b.x - a.x, b.y - a.y);
