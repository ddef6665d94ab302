// Small SVG plots.

import { brief, el } from "./dom.js";

const [WIDTH, LEFT, RIGHT, TOP, BOTTOM] = [520, 66, 24, 22, 34];
const COLOURS = ["#3584e4", "#e66100", "#26a269", "#c061cb", "#e01b24", "#986a44", "#1cb3c4", "#8a8a8a"];

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  element.append(...children.flat());
  return element;
}

// Logarithmic where the values span a wide range. Anything but numbers is laid out as categories.
function scale(values, from, to, mayBeLog) {
  if (!values.every((value) => typeof value === "number")) {
    const names = [...new Set(values.map(brief))];
    return { ticks: names.slice(0, 8), at: (value) => from + ((to - from) * (names.indexOf(brief(value)) + 0.5)) / names.length };
  }
  const [least, most] = [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
  const log = mayBeLog && least > 0 && most > 15 * least;
  const warp = log ? Math.log10 : (value) => value;
  const [low, span] = [warp(least), warp(most) - warp(least)];
  const rough = (span || 1) / 6;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = log ? Math.ceil(rough) : unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough);
  const marks = Array.from({ length: 7 }, (_, i) => (Math.ceil(low / step) + i) * step).filter((mark) => mark <= low + span * 1.001);
  const ends = [...new Set([least, most].map((value) => Number(value.toPrecision(3))))];
  const ticks = marks.length > 1 ? marks.map((mark) => (log ? 10 ** mark : mark)) : ends;
  return { ticks, at: (value) => from + (to - from) * (span ? (warp(value) - low) / span : 0.5) };
}

// `points` are [x, y]. A curve over iterations takes `restarts`, the x values to mark; otherwise it is dots.
export function plot(title, xTitle, points, restarts, height = 170, mayBeLog = true) {
  const bottom = height - BOTTOM;
  const x = scale(points.map((point) => point[0]), LEFT, WIDTH - RIGHT, !restarts);
  const y = scale(points.map((point) => point[1]), bottom - 8, TOP + 4, mayBeLog);
  const places = points.map((point) => `${x.at(point[0]).toFixed(1)} ${y.at(point[1]).toFixed(1)}`);
  const text = (content, left, top, anchor) => svg("text", { x: left, y: top, "text-anchor": anchor }, content);
  return svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${height}`, role: "img", "aria-label": `${title} against ${xTitle}` },
    text(title, LEFT, 12, "start"),
    text(xTitle, (LEFT + WIDTH - RIGHT) / 2, height - 4, "middle"),
    svg("path", { class: "grid", d: [...y.ticks.map(y.at), bottom].map((top) => `M${LEFT} ${top}H${WIDTH - RIGHT}`).join("") }),
    y.ticks.map((tick) => text(brief(tick), LEFT - 6, y.at(tick) + 4, "end")),
    x.ticks.map((tick) => text(brief(tick).slice(0, 16), x.at(tick), bottom + 14, "middle")),
    svg("path", { class: "restart", d: (restarts ?? []).map((at) => `M${x.at(at).toFixed(1)} ${bottom}v-6`).join("") }),
    restarts && points.length > 1
      ? svg("path", { class: "curve", d: `M${places.join("L")}` })
      : points.map(([, , name, colour], i) => svg("path", { class: "dots", d: `M${places[i]}h0`, color: colour ?? COLOURS[0] }, svg("title", {}, name ?? ""))),
  );
}

// `points` are [x, y, name]. Those of one name have one colour, as long as the colours last.
export function scatter(title, xTitle, points) {
  const names = [...new Set(points.map(([, , name]) => name))];
  const colourOf = (name) => COLOURS[Math.min(names.indexOf(name), COLOURS.length - 1)];
  const key = (name, i) => {
    const entry = el("span", {}, `● ${i === COLOURS.length - 1 && names.length > COLOURS.length ? "others: point at a dot" : name}`);
    entry.style.color = colourOf(name);
    return [entry, " "];
  };
  const drawing = plot(title, xTitle, points.map((point) => [...point, colourOf(point[2])]), null, 260);
  return [drawing, names.length > 1 && el("small", { className: "legend" }, names.slice(0, COLOURS.length).map(key))];
}
