// Zooms and pans the map by mouse and touch, without taking the page's own scrolling away.

const MOST_ZOOM = 60;
/** A pointer that moves farther than this many pixels drags, and does not tap. */
const TAP_SLACK = 6;

export class Camera {
  zoom = 1;
  /** Where the corner of the zoomed picture lies, in pixels. @type {Point} */
  corner = [0, 0];
  /** @type {Map<number, Point>} */
  #pointers = new Map();
  #travelled = 0;

  /**
   * @param {HTMLElement} element
   * @param {{moved: () => void, tapped: (at: Point) => void, hovered: (at?: Point) => void}} on
   */
  constructor(element, on) {
    this.element = element;
    this.on = on;
    element.addEventListener("pointerdown", (event) => {
      if (event.button !== 0) return;
      if (this.#pointers.size === 0) this.#travelled = 0;
      this.#pointers.set(event.pointerId, this.#pointOf(event));
      element.setPointerCapture(event.pointerId);
    });
    element.addEventListener("pointermove", (event) => this.#follow(event));
    element.addEventListener("pointerup", (event) => this.#pointers.delete(event.pointerId));
    element.addEventListener("pointercancel", (event) => this.#pointers.delete(event.pointerId));
    element.addEventListener("pointerleave", () => on.hovered());
    element.addEventListener(
      "click",
      (event) => this.#travelled < TAP_SLACK && on.tapped(this.#pointOf(event)),
    );
    element.addEventListener("dblclick", (event) => this.zoomBy(2, this.#pointOf(event)));
    element.addEventListener("wheel", (event) => this.#roll(event), { passive: false });
  }

  /** @param {MouseEvent} event @returns {Point} */
  #pointOf(event) {
    const { left, top } = this.element.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  /**
   * A pinch on a touchpad comes as a wheel with Control.
   * @param {WheelEvent} event
   */
  #roll(event) {
    if (!event.ctrlKey && !event.metaKey && this.zoom === 1) return;
    event.preventDefault();
    this.zoomBy(2 ** (-Math.max(-40, Math.min(40, event.deltaY)) / 100), this.#pointOf(event));
  }

  /** @param {PointerEvent} event */
  #follow(event) {
    const [now, before] = [this.#pointOf(event), this.#pointers.get(event.pointerId)];
    if (!before) return this.on.hovered(now);
    this.#pointers.set(event.pointerId, now);
    this.#travelled += Math.hypot(now[0] - before[0], now[1] - before[1]);
    const other = [...this.#pointers.values()].find((point) => point !== now);
    if (!other) return this.panBy(now[0] - before[0], now[1] - before[1]);
    const span = (/** @type {Point} */ [x, y]) => Math.hypot(x - other[0], y - other[1]) || 1;
    return this.zoomBy(span(now) / span(before), other);
  }

  /** @param {number} factor @param {Point} [at] the point that stays still */
  zoomBy(factor, at = [this.element.clientWidth / 2, this.element.clientHeight / 2]) {
    const before = this.zoom;
    this.zoom = Math.max(1, Math.min(MOST_ZOOM, before * factor));
    const growth = this.zoom / before - 1;
    this.element.classList.toggle("zoomed", this.zoom > 1);
    this.panBy((this.corner[0] - at[0]) * growth, (this.corner[1] - at[1]) * growth);
  }

  /** @param {number} dx @param {number} dy */
  panBy(dx, dy) {
    const within = (/** @type {number} */ at, /** @type {number} */ size) =>
      Math.max(size * (1 - this.zoom), Math.min(0, at));
    const { clientWidth, clientHeight } = this.element;
    this.corner = [within(this.corner[0] + dx, clientWidth), within(this.corner[1] + dy, clientHeight)];
    this.on.moved();
  }

  /**
   * From the whole picture to the screen.
   * @param {Point} point
   * @returns {Point}
   */
  project([x, y]) {
    return [this.corner[0] + x * this.zoom, this.corner[1] + y * this.zoom];
  }
}
