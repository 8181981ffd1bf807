// The network as a map.

const RADII = { backbone: 0.13, junction: 0.14, egi: 0.14, end_node: 0.085 };
const LARGEST_UNIT_PX = 90;
const LABEL = { most: 200, height: 13, widest: 150 };
// Detail comes in as links get longer on the screen. What is down or chosen is always shown.
const END_NODES_FROM_PX = 14;
const ALL_LABELS_FROM_PX = 48;
const FEW_COMPONENTS = 60;
const LABEL_ORDER = ["backbone", "junction", "egi", "end_node"];

class NetworkMap extends Surface {
  #network = null;
  #bounds = null;
  #path = [];
  #visible = [];
  #zoom = 1;
  #shift = { x: 0, y: 0 };

  constructor(canvas, onChoose) {
    super(canvas);
    this.choose = onChoose;
    this.describe = describeComponent;
  }

  show(network) {
    layOut(network.components);
    const extent = (axis) =>
      network.components.reduce(
        ([low, high], c) => [Math.min(low, c[axis]), Math.max(high, c[axis])],
        [0, 0],
      );
    this.#network = network;
    this.#bounds = { x: extent("x"), y: extent("y") };
    this.reset();
  }

  /** Fades all but these components, and joins them if they are neighbours. */
  highlight(names) {
    if (names.join("\n") === this.#path.join("\n")) return;
    this.#path = names;
    this.redraw();
  }

  reset() {
    this.#zoom = 1;
    this.pan(0, 0);
  }

  /** Only as far as zooming has pushed the edges out of view, so the map cannot be lost. */
  pan(dx, dy) {
    const within = (px, size) => clamp(px, ...[-size, size].map((s) => ((this.#zoom - 1) * s) / 2));
    const { x, y } = this.#shift;
    this.#shift = { x: within(x + dx, this.width), y: within(y + dy, this.height) };
    this.canvas.classList.toggle("zoomed", this.#zoom > 1);
    this.redraw();
  }

  wheel(x, y, _, dy) {
    this.zoom(Math.exp(-dy / 400), x, y);
  }

  zoom(wanted, x = this.width / 2, y = this.height / 2) {
    if (!this.#network) return;
    const most = Math.max((6 * LARGEST_UNIT_PX * this.#zoom) / this.#projection().unit, 1);
    const factor = clamp(this.#zoom * wanted, 1, most) / this.#zoom;
    const stay = (shift, at) => at + (shift - at) * factor;
    this.#zoom *= factor;
    this.#shift = {
      x: stay(this.#shift.x, x - this.width / 2),
      y: stay(this.#shift.y, y - this.height / 2),
    };
    if (this.#zoom < 1.001) this.#zoom = 1;
    this.pan(0, 0);
  }

  at(x, y) {
    let [found, least] = [null, 16];
    for (const component of this.#visible) {
      const distance = Math.hypot(component.left - x, component.top - y);
      if (distance < least) [found, least] = [component, distance];
    }
    return found;
  }

  draw(context) {
    if (!this.#network) return;
    const { unit, toX, toY } = this.#projection();
    const size = Math.min(unit, LARGEST_UNIT_PX);
    for (const each of this.#network.components) {
      each.left = toX(each.x);
      each.top = toY(each.y);
      // Sizes shrink more slowly than distances, so a network of middling size keeps its shapes.
      each.radius = Math.min(
        RADII[each.kind] * Math.min(9.5 * Math.sqrt(size), 2.4 * size),
        0.45 * unit * (each.room ?? 1),
      );
    }
    const chosen = new Set(this.#path);
    const isUrgent = (each) => chosen.has(each.name) || each.health === "down";
    const rank = (each) => (isUrgent(each) ? -1 : LABEL_ORDER.indexOf(each.kind));
    const visible = this.#network.components
      .filter(
        (each) =>
          this.#inView(each) &&
          (each.kind !== "end_node" || unit >= END_NODES_FROM_PX || isUrgent(each)),
      )
      .sort((a, b) => rank(a) - rank(b));
    this.#visible = visible;
    const isFaded = (each) => chosen.size > 0 && !chosen.has(each.name);
    this.#drawEdges(context, size, isFaded);
    for (const each of visible.toReversed()) {
      context.globalAlpha = isFaded(each) ? 0.3 : 1;
      drawComponent(
        context,
        each,
        each.left,
        each.top,
        chosen.has(each.name) ? Math.max(each.radius, 4) : each.radius,
      );
    }
    context.globalAlpha = 1;
    const labelsFromPx = (each) =>
      isSite(each) || this.#hasFew ? END_NODES_FROM_PX : ALL_LABELS_FROM_PX;
    const named = visible.filter((each) => isUrgent(each) || unit >= labelsFromPx(each));
    this.#drawLabels(context, named, unit < END_NODES_FROM_PX ? [] : visible, isFaded);
  }

  get #hasFew() {
    return this.#network.components.length <= FEW_COMPONENTS;
  }

  #projection() {
    const {
      x: [left, right],
      y: [top, bottom],
    } = this.#bounds;
    const fits = (room, extent) => Math.max(room, 40) / Math.max(extent, 1);
    const [wide, high] = [
      fits(this.width - Math.min(150, this.width / 4), right - left),
      fits(this.height - 50, bottom - top),
    ];
    const unit = Math.min(wide, high, 1.4 * LARGEST_UNIT_PX) * this.#zoom;
    const stretched = Math.min(wide * this.#zoom, (high < END_NODES_FROM_PX ? 2 : 1.45) * unit);
    return {
      unit,
      toX: (x) => this.width / 2 + this.#shift.x + (x - (left + right) / 2) * stretched,
      toY: (y) => this.height / 2 + this.#shift.y + (y - (top + bottom) / 2) * unit,
    };
  }

  #inView({ left, top }) {
    return left > -20 && left < this.width + 20 && top > -20 && top < this.height + 20;
  }

  /** A link can be no busier than the idler of its ends, so it takes that one's colour. */
  #drawEdges(context, size, isFaded) {
    for (const [a, b] of this.#network.edges) {
      const faded = isFaded(a) || isFaded(b);
      const chosen = this.#path.length > 0 && !faded;
      if (a.kind === "end_node" && size < END_NODES_FROM_PX && !chosen) continue;
      const load = a.fault || b.fault ? 0 : Math.min(a.load, b.load);
      const width = ((a.kind === "backbone" ? 2.4 : 1.2) + 3 * load) * clamp(size / 60, 0.25, 1);
      context.globalAlpha = faded ? 0.25 : 1;
      context.strokeStyle = chosen
        ? theme.accent
        : load
          ? mix(theme.idle, theme.ofLoad(load), 0.7)
          : theme.idle;
      context.lineWidth = chosen ? Math.max(width, 2) : width;
      context.beginPath();
      context.moveTo(a.left, a.top);
      context.lineTo(b.left, b.top);
      context.stroke();
    }
  }

  /** A label takes the first side of its component that is free. On a large map it may get none. */
  #drawLabels(context, components, obstacles, isFaded) {
    const shapes = obstacles.map(({ left, top, radius }) => [
      left - radius,
      top - radius,
      2 * radius,
      2 * radius,
    ]);
    const labels = [];
    const isClearOf =
      (taken) =>
      ([x, y, w, h]) =>
        x >= 0 &&
        y >= 0 &&
        x + w <= this.width &&
        y + h <= this.height &&
        !taken.some(([tx, ty, tw, th]) => x < tx + tw && tx < x + w && y < ty + th && ty < y + h);
    Object.assign(context, {
      strokeStyle: theme.panel,
      lineWidth: 3,
      lineJoin: "round",
      textAlign: "left",
    });
    for (const each of components.slice(0, LABEL.most)) {
      const isEnd = each.kind === "end_node";
      context.font = theme.font(isEnd ? 10.5 : 11, isEnd ? 400 : 560);
      // The shape already says what "junction-" in "junction-denver" does.
      const text = this.shortened(
        each.name.replace(/^(backbone|junction)-(?=[a-z]{3})/, ""),
        LABEL.widest,
      );
      const width = context.measureText(text).width;
      const sides = [2, -2, 0, 4, 1, -1, 3, -3].map((eighth) => (eighth * Math.PI) / 4);
      const boxes = [each.outward, ...sides]
        .map((angle) => labelBox(each, angle, width))
        .filter(isClearOf(labels));
      const box = boxes.find(isClearOf(shapes)) ?? (this.#hasFew && boxes[0]);
      if (!box) continue;
      labels.push([box[0] - 3, box[1], box[2] + 6, box[3]]);
      const colour =
        each.health === "down" ? theme.bad : isEnd || isFaded(each) ? theme.muted : theme.text;
      context.strokeText(text, box[0], box[1] + LABEL.height / 2);
      this.write(text, colour, box[0], box[1] + LABEL.height / 2);
    }
  }
}

/** A junction, or an EGI that has none: what names a place. */
function isSite({ kind, neighbours }) {
  return (
    kind === "junction" || (kind === "egi" && neighbours.every((each) => each.kind === "end_node"))
  );
}

function labelBox({ left, top, radius, kind }, angle, width) {
  const [dx, dy] = [Math.cos(angle), Math.sin(angle)].map((part) => clamp(1.6 * part, -1, 1));
  const reach = radius * (kind === "junction" ? 1.3 : 1) + 3;
  const x = left + dx * (reach + (kind === "backbone" ? radius / 2 : 0) + width / 2) - width / 2;
  return [x, top + dy * (reach + LABEL.height / 2) - LABEL.height / 2, width, LABEL.height];
}
