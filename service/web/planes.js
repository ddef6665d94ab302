// Fetching the values of a plane, and painting them.

import { request } from "./api.js";

const MISSING = [255, 140, 0]; // orange, as masked values are elsewhere
export const SHOWN = { z: ["y", "x"], y: ["z", "x"], x: ["z", "y"] }; // down and along the plane that cuts across each

export async function fetchPlane(base, query, signal) {
  const response = await request(`${base}/plane?${new URLSearchParams(query)}`, { signal });
  const place = JSON.parse(response.headers.get("Plane"));
  const values = new Float32Array(await response.arrayBuffer());
  return { ...place, values, height: values.length / place.width, index: query.index };
}

// With `colours`: the values of one part, or of three as red, green and blue.
export async function fetchColours(base, query, parts, signal) {
  const planes = await Promise.all(parts.map((part) => fetchPlane(base, { ...query, part }, signal)));
  return { ...planes[0], colours: [0, 1, 2].map((colour) => (planes[colour] ?? planes[0]).values) };
}

// As a canvas, which is kept until the display window changes.
export function painted(plane, { low, high, faint }) {
  const key = `${low} ${high} ${faint}`;
  if (plane.key === key) return plane.canvas;
  const image = new ImageData(plane.width, plane.height);
  const [pixels, span, top] = [image.data, high - low || 1, Math.asinh(100)];
  for (let i = 0; i < plane.values.length; i++) {
    for (let colour = 0; colour < 3; colour++) {
      const level = (plane.colours[colour][i] - low) / span;
      pixels[4 * i + colour] = Number.isNaN(level) ? MISSING[colour] : 255 * (faint ? Math.asinh(100 * level) / top : level);
    }
    pixels[4 * i + 3] = 255;
  }
  plane.canvas ??= new OffscreenCanvas(plane.width, plane.height);
  plane.canvas.getContext("2d").putImageData(image, 0, 0);
  plane.key = key;
  return plane.canvas;
}
