// The world map. The lower canvas is redrawn only when something on it has moved
// by part of a pixel; the upper one holds the few things that move at every frame.

import { blank } from "./dom.js";
import { arc, drawEarth, trace, wrap } from "./earth.js";
import { DOWN, PLACED, SUNLIT, UNKNOWN_DOD } from "./types.js";
import { View } from "./view.js";

/** @typedef {import("./types.js").Snapshot} Snapshot */

/** Colours in equal steps: from a full battery to an empty one, and from little load to all. */
export const RAMPS = {
  sunlit: ["#fff3a8", "#ffe27a", "#ffcd55", "#ffb43c", "#ff9630", "#fb772a", "#f25627", "#e63226"],
  eclipse: ["#8fdcff", "#72c0ff", "#69a1ff", "#7c86ff", "#9c70fb", "#bd5cee", "#dc48d6", "#f636b0"],
  load: ["#2fb89a", "#58cf7d", "#a5df5a", "#f0e04a", "#ff9d3c", "#ff5340"],
};

const ORBIT_DEG_PER_S = 0.07;
const REDRAW_PIXELS = 0.5;
const PICK_PIXELS = 14;
const HOP_MS = 260;

/**
 * Batches shapes by colour, since a canvas is slow to change it.
 * @template Key
 * @param {Map<Key, Path2D>} paths
 * @param {Key} key
 */
function pathFor(paths, key) {
  const path = paths.get(key) ?? new Path2D();
  paths.set(key, path);
  return path;
}

/** @type {(colours: string[], pct: number) => number} */
const stepOf = (colours, pct) => Math.min(Math.floor((pct / 100) * colours.length), colours.length - 1);

export class WorldMap {
  /** @type {?Snapshot} */
  snapshot = null;
  /** Where nodes are drawn, on their way from glide.from to the snapshot's places. */
  places = new Float32Array();
  glide = { from: new Float32Array(), startMs: 0, lastsMs: 1, degrees: 0, done: 1 };
  selected = -1;
  idleLinks = true;
  stale = true;
  requested = false;

  /**
   * @param {HTMLCanvasElement} lower
   * @param {HTMLCanvasElement} upper
   * @param {import("./types.js").Scene} scene
   * @param {Path2D} land
   * @param {(node: number) => void} picked Called with −1 for a click on nothing.
   */
  constructor(lower, upper, scene, land, picked) {
    this.lower = lower;
    this.upper = upper;
    this.scene = scene;
    this.land = land;
    this.view = new View(lower, () => this.redraw(), (x, y) => picked(this.nodeAt(x, y)));
  }

  /** @param {Snapshot} snapshot */
  show(snapshot) {
    const stepS = this.snapshot ? snapshot.timeS - this.snapshot.timeS : Infinity;
    if (stepS !== 0) {
      const lastsMs = 1000 * stepS * this.scene.dilation;
      const jump = stepS < 0 || stepS > 15;
      this.places = (jump ? snapshot.places : this.places).slice();
      this.glide = { from: this.places.slice(), startMs: performance.now(), lastsMs, degrees: stepS * ORBIT_DEG_PER_S, done: jump ? 1 : 0 };
    }
    this.snapshot = snapshot;
    this.redraw();
  }

  /** Stops the offloads, which are no longer known to be in flight. */
  freeze() {
    if (this.snapshot) this.snapshot.flights = [];
    this.redraw();
  }

  /** @param {number} node */
  select(node) {
    this.selected = node;
    if (node >= 0 && this.snapshot && this.snapshot.flags[node] & PLACED) {
      const { x, y } = this.pointOf(node);
      if (x < 0 || y < 0 || x > this.view.width || y > this.view.height) this.view.centre(this.places[2 * node], this.places[2 * node + 1]);
    }
    this.redraw();
  }

  /** @param {number} node */
  pointOf(node) {
    return { x: this.view.x(this.places[2 * node]), y: this.view.y(this.places[2 * node + 1]) };
  }

  /**
   * @param {number} x
   * @param {number} y
   */
  nodeAt(x, y) {
    let nearest = -1;
    let reach = PICK_PIXELS;
    this.snapshot?.flags.forEach((flags, node) => {
      const point = this.pointOf(node);
      const distance = Math.hypot(point.x - x, point.y - y);
      if (flags & PLACED && distance < reach) [nearest, reach] = [node, distance];
    });
    return nearest;
  }

  redraw() {
    this.stale = true;
    this.request();
  }

  request() {
    if (this.requested) return;
    this.requested = true;
    requestAnimationFrame(() => {
      this.requested = false;
      if (this.snapshot) this.paint(this.snapshot, performance.now());
    });
  }

  /**
   * @param {Snapshot} snapshot
   * @param {number} nowMs
   */
  paint(snapshot, nowMs) {
    const { glide, places } = this;
    const done = glide.done === 1 ? 1 : Math.min((nowMs - glide.startMs) / glide.lastsMs, 1);
    if (done > glide.done && (this.stale || done === 1 || (done - glide.done) * glide.degrees * this.view.scale > REDRAW_PIXELS)) {
      for (let i = 0; i < places.length; i++) places[i] = wrap(glide.from[i] + done * wrap(snapshot.places[i] - glide.from[i]));
      glide.done = done;
      this.stale = true;
    }
    if (this.stale) {
      const pen = this.begin(this.lower);
      drawEarth(pen, this.view, this.land, snapshot.sun);
      this.drawLinks(pen, snapshot);
      this.drawNodes(pen, snapshot);
      pen.restore();
      this.stale = false;
    }
    const pen = this.begin(this.upper);
    this.drawFlights(pen, snapshot, nowMs);
    this.drawSelection(pen, snapshot);
    pen.restore();
    if (done < 1 || snapshot.flights.length > 0) this.request();
  }

  /** @param {HTMLCanvasElement} canvas */
  begin(canvas) {
    const pen = blank(canvas);
    pen.save();
    pen.beginPath();
    pen.rect(this.view.x(-180), this.view.y(90), 360 * this.view.scale, 180 * this.view.scale);
    pen.clip();
    return pen;
  }

  /**
   * @param {CanvasRenderingContext2D} pen
   * @param {Snapshot} snapshot
   */
  drawLinks(pen, snapshot) {
    /** @type {Map<number, Path2D>} */
    const busy = new Map();
    const idle = new Path2D();
    const downlinks = new Path2D();
    snapshot.loadPct.forEach((load, link) => {
      const a = snapshot.links[2 * link];
      const b = snapshot.links[2 * link + 1];
      if (!(snapshot.flags[a] & snapshot.flags[b] & PLACED) || (load === 0 && !this.idleLinks)) return;
      const path = load > 0 ? pathFor(busy, stepOf(RAMPS.load, load)) : b < this.scene.satellites ? idle : downlinks;
      trace(path, this.view, arc(this.places, a, b));
    });
    // Lines no wider than a pixel take the rasteriser's fast path.
    pen.lineWidth = 1 / devicePixelRatio;
    pen.strokeStyle = "rgba(160, 190, 225, 0.17)";
    pen.stroke(idle);
    pen.strokeStyle = "rgba(95, 224, 160, 0.55)";
    pen.stroke(downlinks);
    pen.lineCap = "round";
    for (const [step, path] of busy) {
      pen.lineWidth = 2 + step * 0.3;
      pen.strokeStyle = RAMPS.load[step];
      pen.stroke(path);
    }
  }

  /**
   * @param {CanvasRenderingContext2D} pen
   * @param {Snapshot} snapshot
   */
  drawNodes(pen, snapshot) {
    const { view, scene } = this;
    const radius = Math.min(Math.max((22 * view.scale) / Math.sqrt(scene.satellites + 400), 1.4), 4.5);
    const size = Math.max(radius + 1, 4);
    const failed = new Path2D();
    snapshot.flags.forEach((flags, node) => {
      const { x, y } = this.pointOf(node);
      if (!(flags & PLACED) || x < -9 || y < -9 || x > view.width + 9 || y > view.height + 9) return;
      if (flags & DOWN) {
        for (const slope of [size, -size]) {
          failed.moveTo(x - size, y - slope);
          failed.lineTo(x + size, y + slope);
        }
        return;
      }
      // Small shapes are filled one by one: as one path they would be scanned across the whole map.
      pen.beginPath();
      if (node < scene.satellites) {
        const ramp = flags & SUNLIT ? RAMPS.sunlit : RAMPS.eclipse;
        pen.fillStyle = snapshot.dodPct[node] === UNKNOWN_DOD ? "#98a5b8" : ramp[stepOf(ramp, snapshot.dodPct[node])];
        pen.arc(x, y, radius, 0, 2 * Math.PI);
      } else {
        pen.fillStyle = "#5fe0a0";
        pen.moveTo(x, y - size * 1.2);
        pen.lineTo(x + size, y + size * 0.7);
        pen.lineTo(x - size, y + size * 0.7);
      }
      pen.fill();
    });
    pen.lineWidth = 2;
    pen.strokeStyle = "#ff5050";
    pen.stroke(failed);
  }

  /**
   * @param {CanvasRenderingContext2D} pen
   * @param {Snapshot} snapshot
   * @param {number} nowMs
   */
  drawFlights(pen, snapshot, nowMs) {
    const routes = new Path2D();
    pen.fillStyle = "#fff";
    for (const flight of snapshot.flights) {
      const hops = flight.filter((node) => snapshot.flags[node] & PLACED);
      if (hops.length < 2) continue;
      const arcs = hops.slice(1).map((node, i) => arc(this.places, hops[i], node));
      arcs.forEach((points) => trace(routes, this.view, points));
      // The dot shows the direction, not how much has arrived.
      const along = (nowMs / Math.max(HOP_MS, 900 / arcs.length) + hops[0] * 0.37) % arcs.length;
      const points = arcs[Math.floor(along)];
      const part = (along % 1) * (points.length / 2 - 1);
      const i = 2 * Math.floor(part);
      const [lon, lat] = [i, i + 1].map((k) => points[k] + (part % 1) * (points[k + 2] - points[k]));
      pen.beginPath();
      pen.arc(this.view.x(wrap(lon)), this.view.y(lat), 3.5, 0, 2 * Math.PI);
      pen.fill();
    }
    pen.lineWidth = 1 / devicePixelRatio;
    pen.strokeStyle = "rgba(255, 255, 255, 0.4)";
    pen.stroke(routes);
  }

  /**
   * @param {CanvasRenderingContext2D} pen
   * @param {Snapshot} snapshot
   */
  drawSelection(pen, snapshot) {
    if (this.selected < 0 || !(snapshot.flags[this.selected] & PLACED)) return;
    const { x, y } = this.pointOf(this.selected);
    pen.lineWidth = 2;
    pen.strokeStyle = "#fff";
    pen.beginPath();
    pen.arc(x, y, 9, 0, 2 * Math.PI);
    pen.stroke();
  }
}
