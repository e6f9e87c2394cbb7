// The sea, the land, the night, and lines over the globe.

/** @typedef {import("./view.js").View} View */

const RADIAN = Math.PI / 180;

/**
 * Brings a difference of longitudes into −180 to 180.
 * @param {number} degrees
 */
export const wrap = (degrees) => degrees - 360 * Math.round(degrees / 360);

/** @param {number[][]} rings Longitudes and latitudes in turn, in hundredths of a degree. */
export function landPath(rings) {
  const path = new Path2D();
  for (const ring of rings) {
    path.moveTo(ring[0] / 100, ring[1] / 100);
    for (let i = 2; i < ring.length; i += 2) path.lineTo(ring[i] / 100, ring[i + 1] / 100);
    path.closePath();
  }
  return path;
}

/**
 * The latitude at which the Sun is on the horizon.
 * @param {[number, number]} sun
 * @param {number} lon
 */
function terminator([sunLon, sunLat], lon) {
  return Math.atan(-Math.cos((lon - sunLon) * RADIAN) / (Math.tan(sunLat * RADIAN) || 1e-9)) / RADIAN;
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {View} view
 * @param {Path2D} land
 * @param {[number, number]} sun
 */
export function drawEarth(pen, view, land, sun) {
  pen.save();
  pen.transform(view.scale, 0, 0, -view.scale, view.x(0), view.y(0));
  pen.fillStyle = "#1b3855";
  pen.fillRect(-180, -90, 360, 180);
  pen.fillStyle = "#3f5f66";
  pen.fill(land, "evenodd");

  const darkPole = sun[1] >= 0 ? -90 : 90;
  pen.beginPath();
  pen.moveTo(-180, darkPole);
  for (let lon = -180; lon <= 180; lon += 0.5) pen.lineTo(lon, terminator(sun, lon));
  pen.lineTo(180, darkPole);
  pen.fillStyle = "rgba(3, 6, 18, 0.6)";
  pen.fill();

  const glow = pen.createRadialGradient(sun[0], sun[1], 0, sun[0], sun[1], 9);
  glow.addColorStop(0, "rgba(255, 244, 200, 0.55)");
  glow.addColorStop(1, "rgba(255, 244, 200, 0)");
  pen.fillStyle = glow;
  pen.fillRect(sun[0] - 9, sun[1] - 9, 18, 18);
  pen.restore();
}

/**
 * Returns the great circle between two nodes as longitudes and latitudes in
 * turn. Longitudes run on past ±180 instead of jumping.
 * @param {Float32Array} places
 * @param {number} a
 * @param {number} b
 */
export function arc(places, a, b) {
  const lon = places[2 * a];
  const latA = places[2 * a + 1];
  const latB = places[2 * b + 1];
  const span = wrap(places[2 * b] - lon);
  const parts = Math.ceil(Math.abs(span) / 12);
  const points = [lon, latA];
  for (let part = 1; part < parts; part++) {
    const wA = 1 - part / parts;
    const wB = part / parts;
    const x = wA * Math.cos(latA * RADIAN) + wB * Math.cos(latB * RADIAN) * Math.cos(span * RADIAN);
    const y = wB * Math.cos(latB * RADIAN) * Math.sin(span * RADIAN);
    const z = wA * Math.sin(latA * RADIAN) + wB * Math.sin(latB * RADIAN);
    points.push(lon + Math.atan2(y, x) / RADIAN, Math.atan2(z, Math.hypot(x, y)) / RADIAN);
  }
  points.push(lon + span, latB);
  return points;
}

/**
 * Adds an arc to a path, and again on the other side if it crosses the antimeridian.
 * @param {Path2D} path
 * @param {View} view
 * @param {number[]} points
 */
export function trace(path, view, points) {
  const end = points[points.length - 2];
  for (const shift of Math.abs(end) > 180 ? [0, wrap(end) - end] : [0]) {
    const from = view.x(points[0] + shift);
    const to = view.x(end + shift);
    if (Math.max(from, to) < 0 || Math.min(from, to) > view.width) continue;
    path.moveTo(from, view.y(points[1]));
    for (let i = 2; i < points.length; i += 2) path.lineTo(view.x(points[i] + shift), view.y(points[i + 1]));
  }
}
