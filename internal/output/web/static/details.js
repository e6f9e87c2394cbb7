// The panel about one node. The node's name is the URL's fragment, so a view can be bookmarked.

import { byId, element, rate, short } from "./dom.js";

/** @param {string} name */
export const fragmentOf = (name) => `#${new URLSearchParams({ node: name })}`;

export const chosenName = () => new URLSearchParams(location.hash.slice(1)).get("node") ?? "";

/** @param {string} name */
const link = (name) => Object.assign(element("a", name), { href: fragmentOf(name) });

/** @param {(Node|string)[][]} rows */
const table = (rows) => element("table", ...rows.map((cells) => element("tr", ...cells.map((cell) => element("td", cell)))));

/** @type {(degrees: number, sides: string) => string} */
const angle = (degrees, sides) => `${Math.abs(degrees).toFixed(2)}° ${sides[degrees < 0 ? 1 : 0]}`;

/** @param {import("./types.js").Details} node */
function describe(node) {
  const satellite = node.kind === "satellite";
  const facts = [["Address", node.address]];
  if (node.alias) facts.unshift(["Catalogue name", node.alias]);
  if (node.down) facts.unshift(["State", "failed"]);
  if (node.place) {
    facts.push(
      ["Position", `${angle(node.place.lat, "NS")}, ${angle(node.place.lon, "EW")}`],
      ["Altitude", `${node.place.alt_km.toFixed(satellite ? 0 : 2)} km`],
      ["Light", (satellite ? ["in eclipse", "sunlit"] : ["night", "day"])[Number(node.sunlit)]],
      [satellite ? "Stations in sight" : "Satellites in sight", String(node.visible)],
    );
  }
  if (node.battery) {
    facts.push(["DoD", `${node.battery.dod_pct.toFixed(1)} %, peak ${node.battery.peak_dod_pct.toFixed(1)} %`], ["Queue", String(node.battery.queue)]);
  }
  const links = node.links.map((next) => [
    link(next.name),
    `${short(next.delay_ms)} ms`,
    next.sent_bps === null ? rate(next.rate_bps) : `${Math.round((100 * next.sent_bps) / next.rate_bps)} % of ${rate(next.rate_bps)}`,
  ]);
  const tasks = node.tasks.map((task) => {
    const cells = [`#${task.id}`, task.decision || "undecided"];
    if (task.source !== node.name) return [...cells, element("span", "from ", link(task.source))];
    return [...cells, task.destination && task.destination !== node.name ? element("span", "to ", link(task.destination)) : ""];
  });
  return [
    element("h2", node.name), table(facts),
    element("h3", `Links: ${links.length}`), table(links),
    element("h3", `Open tasks: ${node.open}`), table(tasks),
  ];
}

/**
 * Shows the chosen node, and returns its id, or −1 if there is none.
 * @returns {Promise<number>}
 */
export async function refreshDetails() {
  const name = chosenName();
  byId("details").hidden = name === "";
  if (name === "") return -1;
  const response = await fetch(`map/node?${new URLSearchParams({ name })}`);
  const text = await response.text();
  if (name !== chosenName()) return refreshDetails();
  /** @type {?import("./types.js").Details} */
  const node = response.ok ? JSON.parse(text) : null;
  // Replacing a link between the press and the release would swallow the click.
  if (!byId("facts").matches(":active")) byId("facts").replaceChildren(...(node ? describe(node) : [element("p", text)]));
  return node ? node.id : -1;
}
