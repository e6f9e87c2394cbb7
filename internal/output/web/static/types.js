// The JSON that frame.go and node.go send, and the decoded form that the map draws.

/**
 * @typedef {object} Scene
 * @property {string} name
 * @property {string} scheduler
 * @property {string} start
 * @property {number} duration_s
 * @property {number} dilation
 * @property {number} payload_scale
 * @property {number} satellites The first so many nodes.
 * @property {string[]} nodes
 */

/**
 * @typedef {object} Frame
 * @property {string} state
 * @property {number} time_s
 * @property {number} slot_s
 * @property {[number, number]} sun
 * @property {number[]} places
 * @property {string} flags Base64, like dod and loads.
 * @property {string} dod
 * @property {number[]} links
 * @property {string} loads
 * @property {number[][]} flights
 * @property {number} in_flight
 * @property {{on_time: number, late: number, failed: number, open: number}} tasks
 * @property {?number} mean_dod_pct
 * @property {?number} max_dod_pct
 * @property {?number} traffic_bps
 * @property {number} apply_ms
 * @property {number} late_ms
 * @property {{ok: boolean, flaws?: {cause: string, advice: string}[]}} fidelity
 */

/**
 * @typedef {object} Details
 * @property {number} id
 * @property {string} name
 * @property {string} kind
 * @property {string} alias
 * @property {string} address
 * @property {boolean} down
 * @property {boolean} sunlit
 * @property {?{lat: number, lon: number, alt_km: number}} place
 * @property {?{dod_pct: number, peak_dod_pct: number, queue: number}} battery
 * @property {number} visible
 * @property {{name: string, delay_ms: number, rate_bps: number, sent_bps: ?number}[]} links
 * @property {number} open
 * @property {{id: number, source: string, destination: string, decision: string}[]} tasks
 */

/**
 * @typedef {object} Snapshot
 * @property {number} timeS
 * @property {[number, number]} sun Longitude and latitude.
 * @property {Float32Array} places Longitude and latitude of each node, in degrees.
 * @property {Uint8Array} flags
 * @property {Uint8Array} dodPct
 * @property {Int32Array} links The two ends of each.
 * @property {Uint8Array} loadPct
 * @property {number[][]} flights The hops of each.
 */

export const PLACED = 1;
export const SUNLIT = 2;
export const DOWN = 4;
export const UNKNOWN_DOD = 255;

/** @param {string} base64 */
const bytes = (base64) => Uint8Array.from(atob(base64), (c) => c.charCodeAt(0));

/**
 * @param {Frame} frame
 * @returns {Snapshot}
 */
export function decode(frame) {
  const links = new Int32Array(frame.links.length);
  for (let i = 0, a = 0; i < links.length; i += 2) {
    a += frame.links[i];
    links[i] = a;
    links[i + 1] = a + frame.links[i + 1];
  }
  return {
    timeS: frame.slot_s,
    sun: frame.sun,
    places: Float32Array.from(frame.places, (value) => value / 1000),
    flags: bytes(frame.flags),
    dodPct: bytes(frame.dod),
    links,
    loadPct: bytes(frame.loads),
    flights: frame.flights,
  };
}
