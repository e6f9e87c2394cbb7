// The live charts. They hold what this page has seen, so they begin when it is opened.

import { blank, clock, element, short } from "./dom.js";

/**
 * @typedef {import("./types.js").Frame} Frame
 * @typedef {{label: string, colour: string, read: (frame: Frame) => ?number}} Line
 */

const KEPT = 600;

/** @type {{title: string, lines: Line[]}[]} */
const CHARTS = [
  { title: "Depth of discharge (%)", lines: [
    { label: "mean", colour: "#72c0ff", read: (f) => f.mean_dod_pct },
    { label: "deepest", colour: "#ff9630", read: (f) => f.max_dod_pct },
  ] },
  { title: "Tasks", lines: [
    { label: "on time", colour: "#5fe0a0", read: (f) => f.tasks.on_time },
    { label: "open", colour: "#72c0ff", read: (f) => f.tasks.open },
    { label: "late", colour: "#ffcd55", read: (f) => f.tasks.late },
    { label: "failed", colour: "#ff7060", read: (f) => f.tasks.failed },
  ] },
  { title: "Traffic (Mbit/s)", lines: [
    { label: "summed over links", colour: "#a5df5a", read: (f) => (f.traffic_bps === null ? null : f.traffic_bps / 1e6) },
  ] },
  { title: "Slot (ms)", lines: [
    { label: "to apply", colour: "#72c0ff", read: (f) => f.apply_ms },
    { label: "late", colour: "#ff9630", read: (f) => f.late_ms },
  ] },
];

/**
 * Rounds up to 1, 2 or 5 times a power of ten.
 * @param {number} value
 */
function ceiling(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * ([1, 2, 5].find((factor) => factor * unit >= value) ?? 10);
}

class Chart {
  /** @type {{timeS: number, values: (?number)[]}[]} */
  samples = [];
  canvas = element("canvas");

  /**
   * @param {HTMLElement} parent
   * @param {string} title
   * @param {Line[]} lines
   */
  constructor(parent, title, lines) {
    this.lines = lines;
    this.labels = lines.map((line) => {
      const label = element("span", line.label);
      label.style.color = line.colour;
      return label;
    });
    parent.append(element("section", element("h2", title), element("div", ...this.labels.flatMap((label) => [label, " "])), this.canvas));
  }

  /** @param {Frame} frame */
  add(frame) {
    const values = this.lines.map((line) => line.read(frame));
    this.samples = [...this.samples.slice(1 - KEPT), { timeS: frame.time_s, values }];
    values.forEach((value, i) => (this.labels[i].textContent = `${this.lines[i].label} ${value === null ? "–" : short(value)}`));
    this.draw();
  }

  draw() {
    const pen = blank(this.canvas);
    const top = ceiling(Math.max(1, ...this.samples.flatMap((sample) => sample.values.map((value) => value ?? 0))));
    const fromS = this.samples[0].timeS;
    const toS = Math.max(this.samples[this.samples.length - 1].timeS, fromS + 10);
    const [left, right, upper, lower] = [38, this.canvas.clientWidth - 2, 8, this.canvas.clientHeight - 14];

    pen.font = "10px system-ui, sans-serif";
    for (const [value, y] of [[top, upper], [0, lower]]) {
      pen.fillStyle = "#2c384c";
      pen.fillRect(left, y, right - left, 1);
      pen.fillStyle = "#98a5b8";
      pen.textAlign = "right";
      pen.fillText(short(value), left - 4, y + 4);
    }
    pen.fillText(clock(toS), right, lower + 12);
    pen.textAlign = "left";
    pen.fillText(clock(fromS), left, lower + 12);

    pen.lineWidth = 1.5;
    pen.lineJoin = "round";
    this.lines.forEach((line, i) => {
      pen.beginPath();
      let joined = false;
      for (const { timeS, values } of this.samples) {
        const value = values[i];
        if (value !== null) {
          pen[joined ? "lineTo" : "moveTo"](left + ((timeS - fromS) / (toS - fromS)) * (right - left), lower - (value / top) * (lower - upper));
        }
        joined = value !== null;
      }
      pen.strokeStyle = line.colour;
      pen.stroke();
    });
  }
}

/**
 * Builds the charts, and returns the function that feeds them.
 * @param {HTMLElement} parent
 * @returns {(frame: Frame) => void}
 */
export function charts(parent) {
  const all = CHARTS.map(({ title, lines }) => new Chart(parent, title, lines));
  return (frame) => all.forEach((chart) => chart.add(frame));
}
