// The viewer of one result: three linked planes with their controls, or a graph for a vector.

import { get, latest } from "./api.js";
import { contrast } from "./contrast.js";
import { brief, clamp, el, fill, row, slider } from "./dom.js";
import { graph } from "./graph.js";
import { pane } from "./pane.js";
import { fetchPlane } from "./planes.js";

const HELP = "Drag to pan, scroll to zoom, click to move the cross. Keys: arrows, Page Up and Down, + and −, 0 to fit, 1 for full size.";

function partSliders({ parts }, onchange) {
  const places = parts.map(() => 0);
  return parts.map(({ title, length, names }, axis) => {
    const changed = (place) => {
      places[axis] = place;
      onchange(places.reduce((part, at, i) => part * parts[i].length + at, 0), title !== "Frame");
    };
    return slider(title, { min: 0, max: length - 1, value: 0 }, changed, (place) => names?.[place] ?? String(place));
  });
}

// A switch that shows red, green and blue together, for a picture that has them.
function colourSwitch(view) {
  const { parts } = view.outline;
  const axis = parts.findIndex(({ title, length }) => title === "Colour" && length >= 3);
  const stride = parts.slice(axis + 1).reduce((count, { length }) => count * length, 1);
  const input = el("input", { type: "checkbox", checked: axis >= 0, onchange: () => view.update() });
  const red = () => view.part - (Math.floor(view.part / stride) % parts[axis].length) * stride;
  view.shownParts = () => (input.checked ? [0, 1, 2].map((colour) => red() + colour * stride) : [view.part]);
  return axis >= 0 && el("label", {}, input, " In colour");
}

function readout(view) {
  const output = el("p", { className: "readout", role: "status" });
  const { lengths } = view.outline;
  let place;
  const read = latest(view.signal, async () => {
    const { z, y, x } = place;
    const { values } = await fetchPlane(view.base, { index: z, part: view.part, top: y, bottom: y + 1, left: x, right: x + 1 }, view.signal);
    fill(output, `x ${x}, y ${y}${lengths.z > 1 ? `, z ${z}` : ""}: ${Number.isNaN(values[0]) ? "no value" : brief(values[0])}`);
  });
  view.point = (pointed) => {
    place = Object.entries(pointed).every(([axis, at]) => at >= 0 && at < lengths[axis]) ? { ...pointed } : { ...view.position };
    read();
  };
  return output;
}

// Give the view its position and its zoom, and the ways to change them.
function navigate(view) {
  const { lengths, spacing } = view.outline;
  const each = (value) => Object.fromEntries(Object.keys(lengths).map((axis) => [axis, value(axis)]));
  const half = (axis) => view.extent / view.zoom / spacing[axis] / 2; // of what is in view
  view.extent = Math.max(...Object.keys(lengths).filter((axis) => lengths[axis] > 1).map((axis) => lengths[axis] * spacing[axis]));
  Object.assign(view, { position: each((axis) => lengths[axis] >> 1), centre: each((axis) => lengths[axis] / 2), zoom: 1 });
  view.pan = (shifts) => {
    const kept = (axis) => Math.min(half(axis), lengths[axis] / 2);
    view.centre = each((axis) => clamp(view.centre[axis] + (shifts[axis] ?? 0), kept(axis), lengths[axis] - kept(axis)));
    view.update();
  };
  view.move = (places) => {
    view.position = each((axis) => clamp(places[axis] ?? view.position[axis], 0, lengths[axis] - 1));
    const off = each((axis) => view.position[axis] + 0.5 - view.centre[axis]);
    view.pan(each((axis) => (axis in places && Math.abs(off[axis]) > half(axis) ? off[axis] : 0)));
    view.point(view.position);
  };
  view.magnify = (factor, still = {}) => {
    const [before, most] = [view.zoom, Math.max(view.extent / spacing.x / 8, 1)];
    view.zoom = clamp(before * factor, 1, most);
    view.pan(each((axis) => ((still[axis] ?? view.position[axis] + 0.5) - view.centre[axis]) * (1 - before / view.zoom)));
  };
  view.fit = () => view.magnify(1 / view.zoom);
}

function planes(view) {
  const { lengths } = view.outline;
  const cuts = lengths.z > 1 ? ["z", "x", "y"] : ["z"];
  navigate(view);
  const colours = colourSwitch(view);
  const [panes, levels, value, remark] = [cuts.map((across) => pane(view, across)), contrast(view), readout(view), el("small")];
  const along = (axis) => slider(axis, { min: 0, max: lengths[axis] - 1, value: view.position[axis] }, (place) => view.move({ [axis]: place }));
  const sliders = lengths.z > 1 ? cuts.map(along) : [];

  const hasBefore = () => view.outline.before?.first <= view.position.z && view.position.z <= view.outline.before.last;
  const wiped = (percent) => {
    const { before } = view.outline;
    view.wipe = percent / 100;
    view.move(before ? { z: clamp(view.position.z, before.first, before.last) } : {});
  };
  const wipe = view.outline.before && slider("Wipe", { min: 0, max: 100, value: 0 }, wiped, () => view.outline.before?.title ?? "");
  Object.assign(view, { wipe: 0, wipes: () => view.wipe > 0 && hasBefore(), onplane: levels.show });
  view.update = () => {
    const { before } = view.outline;
    panes.forEach((one) => one.update());
    sliders.forEach((control, i) => control.set(view.position[cuts[i]]));
    const kept = before && (before.first < before.last ? `slices ${before.first} to ${before.last}` : `slice ${before.first}`);
    fill(remark, view.wipe > 0 && !hasBefore() && (kept ? `The wipe is kept for ${kept} only.` : "This part has no wipe."));
  };

  const button = (text, ariaLabel, onclick) => el("button", { ariaLabel, onclick }, text);
  const zooming = row(button("−", "Zoom out", () => view.magnify(0.5)), button("+", "Zoom in", () => view.magnify(2)), button("Fit", "Fit", view.fit), value);
  const cells = panes.map(({ canvas }, i) => el("div", { className: "pane" }, canvas, sliders[i]));
  return (parts) => el("div", { className: "viewer" }, cells, el("div", { className: "controls" }, zooming, colours, parts, view.outline.is_complex && el("small", {}, "The values are complex. This is their magnitude."), wipe, remark, levels.elements, el("small", {}, HELP)));
}

// `base` is the path of the result's viewer routes. `onpart` is told each channel or frame that is shown.
// `levels` are black and white, where other results are to be compared with it.
export async function viewer(base, signal, onpart, levels) {
  const outline = await get(`${base}/outline`, signal);
  const [low, high] = levels ?? outline.window;
  const view = { base, signal, outline, part: 0, window: { low, high, faint: false } };
  const assemble = outline.lengths.y === 1 && outline.lengths.z === 1 ? graph(view) : planes(view);
  const show = () => {
    view.update();
    view.point?.(view.position);
    onpart(view.part);
  };
  let [chosen, ownWindow] = [0, false];
  const turn = latest(signal, async () => {
    const part = chosen;
    view.outline = await get(`${base}/outline?part=${part}`, signal);
    if (ownWindow) [view.window.low, view.window.high] = view.outline.window;
    view.part = part;
    show();
  });
  const element = assemble(partSliders(outline, (...choice) => {
    [chosen, ownWindow] = choice;
    turn();
  }));
  show();
  return element;
}
