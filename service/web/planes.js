// Fetching the values of a plane, and turning them into grey.

import { request } from "./api.js";

export const SHOWN = { z: ["y", "x"], y: ["z", "x"], x: ["z", "y"] }; // down and along the plane that cuts across each

export async function fetchPlane(base, query, signal) {
  const response = await request(`${base}/plane?${new URLSearchParams(query)}`, { signal });
  const place = JSON.parse(response.headers.get("Plane"));
  const values = new Float32Array(await response.arrayBuffer());
  return { ...place, values, height: values.length / place.width, index: query.index };
}

// As a canvas, which is kept until the display window changes.
export function inGrey(plane, { low, high, faint }) {
  const key = `${low} ${high} ${faint}`;
  if (plane.key === key) return plane.canvas;
  const image = new ImageData(plane.width, plane.height);
  const [pixels, span, top] = [image.data, high - low || 1, Math.asinh(100)];
  for (let i = 0; i < plane.values.length; i++) {
    const level = (plane.values[i] - low) / span;
    pixels[4 * i] = pixels[4 * i + 1] = pixels[4 * i + 2] = 255 * (faint ? Math.asinh(100 * level) / top : level);
    pixels[4 * i + 3] = 255;
  }
  plane.canvas ??= new OffscreenCanvas(plane.width, plane.height);
  plane.canvas.getContext("2d").putImageData(image, 0, 0);
  plane.key = key;
  return plane.canvas;
}
