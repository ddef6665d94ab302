// Two results side by side, with one slice and one contrast for both.

import { request } from "./api.js";
import { el, slider } from "./dom.js";

const preview = (id, query) => `jobs/${id}/preview.png?${new URLSearchParams(query)}`;

// Each of `jobs` has an `id`, a `shape` and a `caption`.
export async function sideBySide(jobs, signal) {
  const response = await request(preview(jobs[0].id, { size: 8 }), { signal });
  const [low, high] = response.headers.get("Display-Range").split(" ").map(Number);
  const images = jobs.map(() => el("img", { className: "picture", alt: "The image" }));
  const query = {};
  let waiting;

  function load() {
    clearTimeout(waiting);
    waiting = setTimeout(() => images.forEach((image, i) => (image.src = `v1/${preview(jobs[i].id, query)}`)), 40);
  }

  function setting(text, name, min, max, value, step) {
    query[name] = value;
    return slider(text, { min, max, step, value }, (changed) => {
      query[name] = changed;
      load();
    });
  }

  const margin = (high - low || 1) / 2;
  const rows = Math.min(...jobs.map(({ shape }) => (shape.length === 3 ? shape[0] : 0)));
  const controls = jobs[0].shape.length > 1 && [
    rows > 1 && setting("Slice", "row", 0, rows - 1, rows >> 1, 1),
    setting("Black", "low", low - margin, high + margin, low, "any"),
    setting("White", "high", low - margin, high + margin, high, "any"),
  ];
  load();
  const figures = images.map((image, i) => el("div", {}, jobs[i].caption, image));
  return el("div", { className: "compared" }, el("div", { className: "pair" }, figures), controls);
}
