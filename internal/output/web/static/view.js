// The part of the world that is on the screen, in an equirectangular projection.

const MOST_ZOOM = 24;

/** @type {(value: number, limit: number) => number} */
const within = (value, limit) => Math.min(Math.max(value, -Math.max(limit, 0)), Math.max(limit, 0));

export class View {
  lon = 0;
  lat = 0;
  zoom = 1;
  width = 1;
  height = 1;
  /** Pixels in a degree. */
  scale = 1;

  /**
   * @param {HTMLElement} surface
   * @param {() => void} moved
   * @param {(x: number, y: number) => void} clicked
   */
  constructor(surface, moved, clicked) {
    this.moved = moved;
    new ResizeObserver(() => {
      this.width = surface.clientWidth;
      this.height = surface.clientHeight;
      this.settle();
    }).observe(surface);

    /** @type {?{x: number, y: number, travel: number}} */
    let drag = null;
    surface.addEventListener("pointerdown", (event) => {
      drag = { x: event.offsetX, y: event.offsetY, travel: 0 };
      surface.setPointerCapture(event.pointerId);
    });
    surface.addEventListener("pointermove", (event) => {
      if (!drag) return;
      const dx = event.offsetX - drag.x;
      const dy = event.offsetY - drag.y;
      drag = { x: event.offsetX, y: event.offsetY, travel: drag.travel + Math.hypot(dx, dy) };
      this.centre(this.lon - dx / this.scale, this.lat + dy / this.scale);
    });
    surface.addEventListener("pointerup", (event) => {
      if (drag && drag.travel < 5) clicked(event.offsetX, event.offsetY);
      drag = null;
    });
    surface.addEventListener("pointercancel", () => (drag = null));
    surface.addEventListener("wheel", (event) => {
      event.preventDefault();
      const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? event.deltaY : 30 * event.deltaY;
      this.zoomAt(event.offsetX, event.offsetY, Math.exp(-pixels / 400));
    }, { passive: false });
    surface.addEventListener("dblclick", (event) => this.zoomAt(event.offsetX, event.offsetY, this.zoom < 8 ? 3 : 0));
  }

  /** @param {number} lon */
  x(lon) {
    return this.width / 2 + (lon - this.lon) * this.scale;
  }

  /** @param {number} lat */
  y(lat) {
    return this.height / 2 - (lat - this.lat) * this.scale;
  }

  /**
   * @param {number} lon
   * @param {number} lat
   */
  centre(lon, lat) {
    this.lon = lon;
    this.lat = lat;
    this.settle();
  }

  /**
   * Zooms while the point under the pointer stays there.
   * @param {number} x
   * @param {number} y
   * @param {number} factor
   */
  zoomAt(x, y, factor) {
    const zoom = Math.min(Math.max(this.zoom * factor, 1), MOST_ZOOM);
    const shift = (1 - this.zoom / zoom) / this.scale;
    this.zoom = zoom;
    this.centre(this.lon + (x - this.width / 2) * shift, this.lat - (y - this.height / 2) * shift);
  }

  settle() {
    this.scale = this.zoom * Math.max(Math.min(this.width / 360, this.height / 180), 0.01);
    this.lon = within(this.lon, 180 - this.width / 2 / this.scale);
    this.lat = within(this.lat, 90 - this.height / 2 / this.scale);
    this.moved();
  }
}
