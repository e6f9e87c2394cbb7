// Asks the run for a frame once a second, and not at all while the tab is hidden.

import { charts } from "./charts.js";
import { fragmentOf, refreshDetails } from "./details.js";
import { byId, clock, element } from "./dom.js";
import { landPath } from "./earth.js";
import { RAMPS, WorldMap } from "./map.js";
import { decode } from "./types.js";

/**
 * @typedef {import("./types.js").Frame} Frame
 * @typedef {import("./types.js").Scene} Scene
 */

const POLL_MS = 1000;

/** @param {string} path */
async function get(path) {
  const response = await fetch(path);
  if (!response.ok) throw new Error((await response.text()).trim());
  return response.json();
}

/**
 * @param {string} id
 * @param {string} text
 * @param {boolean} good
 */
function badge(id, text, good) {
  Object.assign(byId(id), { textContent: text, hidden: false }).classList.toggle("bad", !good);
}

/** @param {unknown} error */
function complain(error) {
  badge("state", error instanceof TypeError ? "no answer: the run has ended or is out of reach" : String(error).replace("Error: ", ""), false);
}

/**
 * @param {Scene} scene
 * @param {Frame} frame
 */
function showStatus(scene, frame) {
  const utc = new Date(Date.parse(scene.start) + 1000 * frame.time_s).toISOString().slice(0, 19).replace("T", " ");
  byId("clock").textContent = `${clock(frame.time_s)} of ${clock(scene.duration_s)} · ${utc} UTC`;
  byId("about").textContent = [
    `${scene.satellites} satellites`, `${frame.links.length / 2} links`, `${frame.in_flight} in flight`, scene.scheduler,
    ...(scene.dilation > 1 ? [`dilation ${scene.dilation}`] : []),
    ...(scene.payload_scale < 1 ? [`payload scale ${scene.payload_scale}`] : []),
  ].join(" · ");
  badge("state", frame.state, true);
  badge("fidelity", frame.fidelity.ok ? "faithful so far" : "not faithful", frame.fidelity.ok);
  const flaws = frame.fidelity.flaws ?? [];
  byId("flaws").hidden = flaws.length === 0;
  byId("flaws").replaceChildren(...flaws.map((flaw) => element("li", `${flaw.cause}: ${flaw.advice}`)));
}

/**
 * @param {Scene} scene
 * @param {Path2D} land
 */
function build(scene, land) {
  document.title = `${scene.name}: testbed`;
  byId("name").textContent = scene.name;
  for (const name of scene.nodes) byId("names").append(new Option("", name));
  for (const [name, colours] of Object.entries(RAMPS)) byId(`ramp-${name}`).style.background = `linear-gradient(to right, ${colours})`;

  const choose = (/** @type {string} */ name) => (location.hash = name && fragmentOf(name));
  const [lower, upper] = /** @type {HTMLCanvasElement[]} */ ([byId("map"), byId("motion")]);
  const [query, idle] = /** @type {HTMLInputElement[]} */ ([byId("query"), byId("idle")]);
  const map = new WorldMap(lower, upper, scene, land, (node) => choose(scene.nodes[node] ?? ""));
  addEventListener("hashchange", () => refreshDetails().then((node) => map.select(node), complain));
  addEventListener("keydown", (event) => event.key === "Escape" && choose(""));
  byId("close").addEventListener("click", () => choose(""));
  byId("find").addEventListener("submit", (event) => {
    event.preventDefault();
    choose(query.value.trim());
  });
  idle.addEventListener("change", () => {
    map.idleLinks = idle.checked;
    map.redraw();
  });
  return map;
}

const sleep = () => new Promise((resolve) => setTimeout(resolve, POLL_MS));

/** @param {string} path */
async function insist(path) {
  for (;;) {
    try {
      return await get(path);
    } catch (error) {
      complain(error);
      await sleep();
    }
  }
}

async function watch() {
  /** @type {[Scene, {rings: number[][]}]} */
  const [scene, land] = await Promise.all([insist("map/scene"), insist("land.json")]);
  const map = build(scene, landPath(land.rings));
  const chart = charts(byId("charts"));
  let lost = false;
  let timeS = 0;
  for (;;) {
    // A hidden tab gets no animation frames, so it waits here.
    await new Promise(requestAnimationFrame);
    const pause = sleep();
    try {
      /** @type {Frame} */
      const frame = await get("map/frame");
      // Whatever answers after a silence may be another run on the same port.
      if (lost && (frame.time_s < timeS || JSON.stringify(await get("map/scene")) !== JSON.stringify(scene))) return location.reload();
      lost = false;
      timeS = frame.time_s;
      map.show(decode(frame));
      showStatus(scene, frame);
      chart(frame);
      const node = await refreshDetails();
      if (node !== map.selected) map.select(node);
    } catch (error) {
      lost ||= error instanceof TypeError;
      map.freeze();
      complain(error);
    }
    await pause;
  }
}

watch();
