// Pictures of results, with one slice and one contrast for all of them.

import { request } from "./api.js";
import { brief, el, fill } from "./dom.js";

const preview = (id, query) => `jobs/${id}/preview.png?${new URLSearchParams(query)}`;

// Each of `jobs` has an `id`, a `shape` and perhaps a `caption`.
export async function viewer(jobs, signal) {
  const response = await request(preview(jobs[0].id, { size: 8 }), { signal });
  const [low, high] = response.headers.get("Display-Range").split(" ").map(Number);
  const images = jobs.map(() => el("img", { className: "picture", alt: "The image" }));
  const query = {};
  let waiting;

  function load() {
    clearTimeout(waiting);
    waiting = setTimeout(() => images.forEach((image, i) => (image.src = `v1/${preview(jobs[i].id, query)}`)), 40);
  }

  function slider(text, name, min, max, value, step) {
    const output = el("output");
    const input = el("input", { type: "range", min, max, step, ariaLabel: text });
    input.oninput = () => {
      fill(output, brief((query[name] = Number(input.value))));
      load();
    };
    input.value = value;
    input.oninput();
    return el("label", {}, text, input, output);
  }

  const margin = (high - low || 1) / 2;
  const rows = Math.min(...jobs.map(({ shape }) => (shape.length === 3 ? shape[0] : 0)));
  const controls = jobs[0].shape.length > 1 && [
    rows > 1 && slider("Slice", "row", 0, rows - 1, rows >> 1, 1),
    slider("Black", "low", low - margin, high + margin, low, "any"),
    slider("White", "high", low - margin, high + margin, high, "any"),
  ];
  load();
  const figures = images.map((image, i) => el("div", {}, jobs[i].caption, image));
  return el("div", { className: "viewer" }, jobs.length > 1 ? el("div", { className: "pair" }, figures) : figures, controls);
}
