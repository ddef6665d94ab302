// A vector as a graph, which zooms. Where values outnumber the pixels it draws their extremes, so spikes keep their height.

import { latest } from "./api.js";
import { clamp, el, fill, row, slider } from "./dom.js";
import { fetchPlane } from "./planes.js";
import { plot } from "./plot.js";

const [COLUMNS, FEWEST] = [1000, 8];

function extremes(values) {
  const [kept, end, width] = [[], values.length, Math.ceil(values.length / COLUMNS)];
  for (let from = 0; from < end; from += width) {
    let [least, most] = [from, from];
    for (let i = from; i < Math.min(from + width, end); i++) {
      if (!(values[i] >= values[least])) least = i;
      if (!(values[i] <= values[most])) most = i;
    }
    kept.push(...new Set([Math.min(least, most), Math.max(least, most)]));
  }
  return kept.filter((i) => Number.isFinite(values[i]));
}

export function graph(view) {
  const [drawing, { lengths, coordinates, titles, is_complex }] = [el("div", { className: "graph" }), view.outline];
  const title = (is_complex ? "magnitude of the " : "") + (titles?.at(-1) ?? "solution");
  let [width, centre] = [lengths.x, lengths.x >> 1];
  view.update = latest(view.signal, async () => {
    const first = clamp(centre - (width >> 1), 0, lengths.x - width);
    const { values, left, step } = await fetchPlane(view.base, { index: 0, part: view.part, left: first, right: first + width }, view.signal);
    const points = extremes(values).map((i) => [coordinates?.[left + i * step] ?? left + i * step, values[i]]);
    fill(drawing, points.length > 0 && plot(title, coordinates ? titles[0] : "index", points, [], 280, false));
  });
  const place = slider("Around", { min: 0, max: lengths.x - 1, value: centre }, (at) => ((centre = at), view.update()));
  const zoom = (text, ariaLabel, factor) => {
    const onclick = () => ((width = Math.min(Math.max(Math.round(width * factor), FEWEST), lengths.x)), view.update());
    return el("button", { ariaLabel, onclick }, text);
  };
  return (parts) => el("div", {}, drawing, row(zoom("−", "Zoom out", 2), zoom("+", "Zoom in", 0.5), zoom("Fit", "Fit", Infinity)), place, parts);
}
