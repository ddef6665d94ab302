// The histogram of the plane in view, and the display window.

import { brief, el, row, slider } from "./dom.js";

const [BINS, HEIGHT] = [256, 60];

export function contrast(view) {
  const canvas = el("canvas", { className: "histogram", width: BINS, height: HEIGHT, role: "img", ariaLabel: "Histogram" });
  const change = (changes) => {
    Object.assign(view.window, changes);
    draw();
    view.update();
  };
  const ends = Object.entries({ low: "Black", high: "White" }).map(([end, text]) => {
    const control = slider(text, { step: "any", value: 0 }, (value) => change({ [end]: value }));
    const typed = el("input", { type: "number", step: "any", ariaLabel: `${text}, typed` });
    typed.onchange = () => typed.value && change({ [end]: typed.valueAsNumber });
    control.output.replaceWith(typed);
    return [end, control, typed];
  });
  let [sorted, counts, least, most] = [[], [], 0, 1];

  function draw() {
    const pen = canvas.getContext("2d");
    const [left, right] = [view.window.low, view.window.high].map((value) => (BINS * (value - least)) / (most - least));
    pen.clearRect(0, 0, BINS, HEIGHT);
    pen.fillStyle = "#4d9fff40";
    pen.fillRect(left, 0, right - left, HEIGHT);
    pen.fillStyle = "#888";
    const tallest = Math.log1p(Math.max(...counts));
    counts.forEach((count, bin) => pen.fillRect(bin, HEIGHT, 1, (-HEIGHT * Math.log1p(count)) / tallest));
    for (const [end, control, typed] of ends) {
      Object.assign(control.input, { min: least, max: most });
      control.set(view.window[end]);
      if (document.activeElement !== typed) typed.value = brief(view.window[end]);
    }
  }

  function show({ values }) {
    const stride = Math.ceil(values.length / 1e5) | 1;
    sorted = values.filter((value, i) => i % stride === 0 && Number.isFinite(value)).sort();
    least = Math.min(sorted[0] ?? 0, view.window.low, view.window.high);
    most = Math.max(sorted.at(-1) ?? 1, view.window.low, view.window.high);
    if (most === least) most = least + 1;
    counts = Array(BINS).fill(0);
    for (const value of sorted) counts[Math.min(Math.floor((BINS * (value - least)) / (most - least)), BINS - 1)]++;
    draw();
  }

  const share = (part) => sorted[Math.round(part * (sorted.length - 1))] ?? 0;
  const automatic = el("button", { onclick: () => change({ low: share(0.001), high: share(0.999) }) }, "Auto contrast");
  const faint = el("input", { type: "checkbox", onchange: () => change({ faint: faint.checked }) });
  return { show, elements: [canvas, ends.map(([, control]) => control), row(automatic, el("label", {}, faint, " Faint detail"))] };
}
