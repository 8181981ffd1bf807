// What the map and the chart share: the style sheet's colours, and a canvas that can be handled.

const HUES = 10;
const LOAD_SHADES = 20;
const DRAG_FROM_PX = 4;

function mix(from, to, share) {
  const channel = (at) => {
    const [a, b] = [from, to].map((colour) => parseInt(colour.slice(at, at + 2), 16));
    return Math.round(a + (b - a) * share)
      .toString(16)
      .padStart(2, "0");
  };
  return `#${channel(1)}${channel(3)}${channel(5)}`;
}

function readTheme() {
  const style = getComputedStyle(document.body);
  const read = (name) => style.getPropertyValue(`--${name}`).trim();
  const names = ["panel", "stripe", "line", "idle", "text", "muted", "accent", "warn", "bad"];
  const ink = (minimal) => ({ minimal, bonus: mix(read("panel"), minimal, 0.45) });
  const shades = Array.from({ length: LOAD_SHADES + 1 }, (_, shade) => {
    const stop = shade < LOAD_SHADES / 2 ? 0 : 1;
    return mix(read(`load-${stop}`), read(`load-${stop + 1}`), (2 * shade) / LOAD_SHADES - stop);
  });
  return {
    ...Object.fromEntries(names.map((name) => [name, read(name)])),
    demandInks: Array.from({ length: HUES }, (_, hue) => ink(read(`hue-${hue}`))),
    summaryInk: ink(read("accent")),
    calibrationInk: ink(read("muted")),
    fadedInk: ink(read("idle")),
    ofLoad: (load) => shades[Math.round(clamp(load, 0, 1) * LOAD_SHADES)],
    font: (size, weight = 400) => `${weight} ${size}px ${style.fontFamily}`,
  };
}

let theme = readTheme();
const darkness = matchMedia("(prefers-color-scheme: dark)");
darkness.addEventListener("change", () => (theme = readTheme()));

/** A subclass has `draw`, `pan`, `wheel`, `reset`, and `at`, `describe` and `choose` for a point. */
class Surface {
  #requested = false;
  #pointer = null;

  constructor(canvas) {
    this.canvas = canvas;
    this.context = canvas.getContext("2d", { alpha: false });
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
    new ResizeObserver(() => this.redraw()).observe(canvas);
    darkness.addEventListener("change", () => this.redraw());
    canvas.addEventListener("wheel", (event) => this.#turn(event), { passive: false });
    canvas.addEventListener("dblclick", () => this.reset());
    this.#followPointer();
  }

  /** Any number of calls cost one drawing, in the next frame. */
  redraw() {
    if (this.#requested) return;
    this.#requested = true;
    requestAnimationFrame(() => {
      this.#requested = false;
      this.paint();
    });
  }

  paint() {
    const { canvas, context } = this;
    if (!canvas.clientWidth) return;
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    const [width, height] = [this.width, this.height].map((px) =>
      Math.round(px * devicePixelRatio),
    );
    if (canvas.width !== width || canvas.height !== height)
      Object.assign(canvas, { width, height });
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.textBaseline = "middle";
    this.fill(theme.panel, 0, 0, this.width + 1, this.height + 1);
    this.draw(context);
    this.describeAgain();
  }

  /** What lies under a pointer that stands still can change. */
  describeAgain() {
    if (!this.#pointer) return;
    const { event, x, y } = this.#pointer;
    const found = this.at(x, y);
    this.canvas.classList.toggle("pointing", Boolean(found));
    tooltip.show(event, found && this.describe(found));
  }

  #forgetPointer() {
    this.#pointer = null;
    tooltip.hide();
  }

  fill(colour, x, y, width, height) {
    this.context.fillStyle = colour;
    this.context.fillRect(x, y, width, height);
  }

  write(text, colour, x, y, align = "left") {
    Object.assign(this.context, { fillStyle: colour, textAlign: align });
    this.context.fillText(text, x, y);
  }

  /** The text, with an ellipsis for its middle if it is too wide: names tend to differ at the end. */
  shortened(text, width) {
    const letters = [...text];
    const excess = this.context.measureText(text).width / width;
    if (excess <= 1) return text;
    const half = Math.max(Math.floor(letters.length / excess / 2) - 1, 1);
    return `${letters.slice(0, half).join("")}…${letters.slice(-half).join("")}`;
  }

  #turn(event) {
    const scale = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30;
    event.preventDefault();
    this.#forgetPointer();
    this.wheel(event.offsetX, event.offsetY, event.deltaX * scale, event.deltaY * scale);
  }

  #followPointer() {
    const { canvas } = this;
    let [held, wasDragged] = [null, false];
    canvas.addEventListener("pointerdown", (event) => {
      if (event.button !== 0) return;
      held = { x: event.clientX, y: event.clientY, dragged: false };
      this.#forgetPointer();
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!held) {
        this.#pointer = { event, x: event.offsetX, y: event.offsetY };
        return this.describeAgain();
      }
      const [dx, dy] = [event.clientX - held.x, event.clientY - held.y];
      if (!held.dragged && Math.hypot(dx, dy) < DRAG_FROM_PX) return;
      held = { x: event.clientX, y: event.clientY, dragged: true };
      this.pan(dx, dy);
    });
    canvas.addEventListener("pointerup", () => ([wasDragged, held] = [held?.dragged, null]));
    // Not as the finger lifts: the tap's click would then land on the panel that has opened.
    canvas.addEventListener("click", (event) => {
      if (!wasDragged) this.choose(this.at(event.offsetX, event.offsetY));
    });
    canvas.addEventListener("pointercancel", () => (held = null));
    canvas.addEventListener("pointerleave", () => this.#forgetPointer());
  }
}
