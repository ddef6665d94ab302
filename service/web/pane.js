// One plane of the viewer. All panes share one `view`, which holds the position, the zoom and the display window.

import { latest } from "./api.js";
import { brief, clamp, el } from "./dom.js";
import { fetchColours, painted, SHOWN } from "./planes.js";

const ARROWS = { ArrowUp: [0, -1], ArrowDown: [0, 1], ArrowLeft: [1, -1], ArrowRight: [1, 1] };
const SLICING = { PageUp: -1, PageDown: 1, ",": -1, ".": 1 };
const RETRY = 2000; // milliseconds after a request that failed
const ZOOMING = { "+": 2, "=": 2, "-": 0.5 };

function drawScaleBar(pen, size, perUnit, unit) {
  const rough = size / 4 / perUnit;
  const power = 10 ** Math.floor(Math.log10(rough));
  const length = power * [5, 2, 1].find((factor) => factor * power <= rough * 1.0001);
  const text = `${brief(Number(length.toPrecision(1)))} ${unit}`;
  pen.fillStyle = "#000a";
  pen.fillRect(4, size - 34, Math.max(length * perUnit, pen.measureText(text).width) + 12, 30);
  pen.fillStyle = "white";
  pen.fillRect(10, size - 12, length * perUnit, 3);
  pen.fillText(text, 10, size - 18);
}

export function pane(view, across) {
  const [axes, { lengths, spacing, unit }] = [SHOWN[across], view.outline];
  const canvas = el("canvas", { tabIndex: 0, role: "img", ariaLabel: `The ${axes.toReversed().join("")} plane` });
  const planes = {};
  let [loaded, drag] = [null, null];

  const size = () => canvas.clientWidth || 1;
  const scale = (axis) => (size() * view.zoom * spacing[axis]) / view.extent; // screen pixels for one of the image's
  const onScreen = (axis, place) => size() / 2 + (place - view.centre[axis]) * scale(axis);
  const inImage = (axis, offset) => view.centre[axis] + (offset - size() / 2) / scale(axis);
  const wipes = () => across === "z" && view.wipes();

  function wanted() {
    const ends = axes.flatMap((axis) => [
      clamp(Math.floor(inImage(axis, 0)), 0, lengths[axis] - 1),
      clamp(Math.ceil(inImage(axis, size())), 1, lengths[axis]),
    ]);
    const step = 2 ** Math.max(Math.floor(-Math.log2(Math.max(...axes.map(scale)) * devicePixelRatio)), 0);
    const [top, bottom, left, right] = ends;
    return { across, index: view.position[across], part: view.part, step, top, bottom, left, right };
  }

  const load = latest(view.signal, async () => {
    const [query, withBefore, parts] = [wanted(), wipes(), view.shownParts()];
    const key = JSON.stringify([query, withBefore, parts]);
    if (key === loaded) return;
    const fetched = (before) => fetchColours(view.base, { ...query, before }, parts, view.signal);
    try {
      [planes.image, planes.before] = await Promise.all([fetched(false), withBefore && fetched(true)]);
      loaded = key;
    } catch (error) {
      planes.image = planes.before = loaded = null; // an empty pane, rather than another slice's picture
      draw();
      if (!view.signal.aborted && !(error.status < 500)) setTimeout(load, RETRY);
      throw error;
    }
    Object.assign(canvas.dataset, { index: query.index, step: planes.image.step, part: query.part });
    draw();
    if (across === "z") view.onplane(planes.image);
  });

  function drawPlane(pen, plane) {
    const [top, left] = [onScreen(axes[0], plane.top), onScreen(axes[1], plane.left)];
    const [height, width] = [plane.height * plane.step * scale(axes[0]), plane.width * plane.step * scale(axes[1])];
    pen.imageSmoothingEnabled = width < 1.5 * plane.width;
    pen.drawImage(painted(plane, view.window), left, top, width, height);
  }

  function drawWipe(pen) {
    const edge = view.wipe * size();
    pen.save();
    pen.beginPath();
    pen.rect(0, 0, edge, size());
    pen.clip();
    drawPlane(pen, planes.before);
    pen.fillStyle = "#ffd24d";
    pen.fillRect(edge - 1.5, 0, 2, size());
    pen.fillText(view.outline.before.title, 8, 16);
    pen.restore();
  }

  function drawCross(pen) {
    const [y, x] = axes.map((axis) => onScreen(axis, view.position[axis] + 0.5));
    pen.fillStyle = "#4dc3ff90";
    for (const [from, to] of [[-1e5, -8], [8, 1e5]]) {
      pen.fillRect(x + from, y - 0.5, to - from, 1);
      pen.fillRect(x - 0.5, y + from, 1, to - from);
    }
  }

  function draw() {
    canvas.width = canvas.height = Math.round(size() * devicePixelRatio);
    const pen = canvas.getContext("2d");
    pen.scale(canvas.width / size(), canvas.width / size());
    pen.font = "12px system-ui, sans-serif";
    if (planes.image) drawPlane(pen, planes.image);
    if (planes.before && wipes()) drawWipe(pen);
    if (lengths.z > 1 || document.activeElement === canvas) drawCross(pen);
    drawScaleBar(pen, size(), scale(axes[1]) / (unit ? spacing[axes[1]] : 1), unit ?? "px");
  }

  const under = (event) => ({ [axes[0]]: inImage(axes[0], event.offsetY), [axes[1]]: inImage(axes[1], event.offsetX) });
  const pixelUnder = (event) => Object.fromEntries(Object.entries(under(event)).map(([axis, place]) => [axis, Math.floor(place)]));

  canvas.onpointerdown = (event) => {
    drag = { held: under(event), moved: 0 };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (!drag) return view.point({ ...view.position, ...pixelUnder(event) });
    drag.moved += Math.abs(event.movementX) + Math.abs(event.movementY);
    const now = under(event);
    if (drag.moved > 3) view.pan(Object.fromEntries(axes.map((axis) => [axis, drag.held[axis] - now[axis]])));
  };
  canvas.onpointerup = (event) => {
    if (drag?.moved <= 3) view.move(pixelUnder(event));
    drag = null;
  };
  canvas.onpointercancel = () => (drag = null);
  canvas.onpointerleave = () => view.point(view.position);
  canvas.onfocus = canvas.onblur = draw;
  canvas.onwheel = (event) => {
    event.preventDefault();
    const turn = Math.sign(event.deltaY || event.deltaX);
    if (event.shiftKey) view.move({ [across]: view.position[across] + turn });
    else view.magnify(1.25 ** -turn, under(event));
  };
  canvas.onkeydown = (event) => {
    const [key, stride] = [event.key, event.shiftKey ? 10 : 1];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (key in ARROWS) {
      const axis = axes[ARROWS[key][0]];
      view.move({ [axis]: view.position[axis] + stride * ARROWS[key][1] });
    } else if (key in SLICING) view.move({ [across]: view.position[across] + stride * SLICING[key] });
    else if (key in ZOOMING) view.magnify(ZOOMING[key]);
    else if (key === "0") view.fit();
    else if (key === "1") view.magnify(1 / scale(axes[1]));
    else return;
    event.preventDefault();
  };

  function update() {
    draw();
    if (canvas.clientWidth) load();
  }

  new ResizeObserver(() => requestAnimationFrame(update)).observe(canvas);
  return { canvas, update };
}
