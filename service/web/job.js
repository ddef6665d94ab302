// One job: its state, its convergence as it runs, and its result.

import { get, poll, post, request } from "./api.js";
import { withChanges } from "./descriptions.js";
import { action, ask, badge, choice, dim, el, fill, isActive, link, onChange, row } from "./dom.js";
import { curves, described, figures, imageAndFit } from "./result.js";
import { maker, mayChange, removeButton, shareButton } from "./sharing.js";

const FORMATS = ["npy", "tif", "fits", "h5", "mrc", "png", "zarr"];
// A browser keeps no header, so integers come only in formats that hold their own scale.
const NOT_IN_BITS = { 16: ["npy", "mrc", "png", "zarr", "csv"], 8: ["npy", "mrc", "zarr", "csv"] };
const STAGES = { preparing: "Reading and correcting the data", pilot: "Choosing λ on a few rows", slabs: "Solving slab by slab", parts: "Solving each channel or frame" };

const duration = (seconds) => (seconds < 100 ? `${Math.ceil(seconds)} s` : `${Math.round(seconds / 60)} min`);
const edit = async (id, fields = []) => (location.hash = `#/new/${id}/${fields.join(",")}`);

function continueWith(path) {
  const [iterations, tol] = [el("input", { type: "number", min: 1 }), el("input", { type: "number", min: 0, step: "any" })];
  const given = (input) => (input.value ? Number(input.value) : null);
  const fields = [el("label", {}, "Further iterations", iterations), el("label", {}, "Tolerance", tol)];
  ask("Go on from this result", fields, "Go on", async () => {
    history.pushState(null, "", `#/jobs/${(await post(`${path}/continue`, { iterations: given(iterations), tol: given(tol) })).id}`);
  });
}

function heading(job) {
  const [path, isOver] = [`jobs/${job.id}`, !isActive(job.status)];
  const further = async () => (location.hash = `#/jobs/${(await post(`${path}/continue`, {})).id}`);
  const changing = [
    !isOver && action("Cancel", () => post(`${path}/cancel`)),
    ["failed", "dismissed"].includes(job.status) && action("Retry", () => post(`${path}/retry`).then(() => dispatchEvent(new Event("changed")))),
    ["iteration_limit", "cancelled"].includes(job.summary?.reason) && action("Continue", further),
    job.summary && action("Go further…", async () => continueWith(path)),
    shareButton("jobs", job),
    isOver && removeButton("jobs", job, "Remove this job and its result?"),
  ];
  return row(
    el("h1", {}, job.title ?? job.id),
    badge(job.status),
    maker(job),
    job.campaign && (job.series ? link(`#/series/${job.campaign}`, "its series") : link(`#/campaigns/${job.campaign}`, "its campaign")),
    el("span", { className: "spacer" }),
    isOver && action("Edit and run again", () => edit(job.id)),
    job.status === "successful" && action("Use for another file", async () => (location.hash = `#/like/${job.id}`)),
    mayChange(job) && changing,
  );
}

function details({ id, summary, job }) {
  const rank = summary?.shape.length;
  const formats = [...FORMATS, ...(rank < 3 ? ["csv"] : []), ...(rank > 1 ? ["nii", "slices"] : [])];
  const [downloads, onchange] = [el("span", { className: "row" }), () => offer(bits.value)];
  const bits = choice({ "": "floats", 16: "16 bits", 8: "8 bits" }, { ariaLabel: "Values", onchange });
  const offer = (chosen) => {
    const held = formats.filter((format) => !NOT_IN_BITS[chosen]?.includes(format));
    fill(downloads, held.map((format) => link(`v1/jobs/${id}/result?format=${format}${chosen && `&bits=${chosen}`}`, format)));
  };
  offer("");
  const others = [link(`v1/jobs/${id}/history?format=csv`, "history"), link(`v1/jobs/${id}/report.html`, "report")];
  return [summary && [figures(summary), row("Download:", bits, downloads, others)], described(job)];
}

function warning({ id, job }, { message, cure, confirmation }) {
  const again = async (changes) => (location.hash = `#/jobs/${(await post("jobs", withChanges(job, { ...changes, continue_from: null }))).id}`);
  const offer = ({ label, changes, fields }) => action(label, () => (changes ? again(changes) : edit(id, fields)));
  return el("div", { className: "warning" }, el("p", {}, message), offer(cure), confirmation && offer(confirmation));
}

// The current image of a job that runs, and how far it has come.
function forming(id, signal) {
  const [frame, state] = [el("div", { className: "blank" }), el("div")];
  const image = el("img", { className: "picture", alt: "The current image" });
  let shown;
  const update = async ({ status, progress, stage, iteration, left }) => {
    const text = stage === "solving" ? `Iteration ${iteration}` : (STAGES[stage] ?? stage ?? (status === "accepted" ? "Waiting for its turn" : "Starting"));
    fill(state, row(el("progress", { max: 100, value: progress, ariaLabel: "Progress" }), el("span", {}, text), left != null && `about ${duration(left)} left`));
    const response = await request(`jobs/${id}/view/current.png`, { signal });
    if (response.status === 204 || shown === (shown = response.headers.get("ETag"))) return;
    const old = image.src;
    image.src = URL.createObjectURL(await response.blob());
    URL.revokeObjectURL(old);
    frame.replaceWith(image);
  };
  return { element: el("div", {}, state, frame), update };
}

export function jobView(view, signal, id) {
  const [top, messages, picture, plots, bottom] = Array.from({ length: 5 }, () => el("div"));
  const [live, middle] = [forming(id, signal), el("div", { className: "pair" }, picture, plots)];
  fill(picture, live.element);
  fill(view, top, messages, middle, bottom);
  const drawFrame = onChange((job) => {
    fill(top, heading(job));
    fill(messages, job.error && el("p", { className: "problem" }, job.error.detail));
    fill(bottom, details(job));
  });

  async function showResult(job) {
    const base = `jobs/${id}/view`;
    const [warnings, shown] = await Promise.all([get(`${base}/warnings`, signal), imageAndFit(base, signal)]);
    messages.append(...warnings.map((one) => warning(job, one)));
    middle.replaceWith(shown, el("h2", {}, "History"), Object.assign(plots, { className: "curves" }));
  }

  return poll(signal, 0.5, async () => {
    const { progress, stage, iteration, updated, seconds_left: left, ...job } = await get(`jobs/${id}`, signal);
    fill(plots, curves(await get(`jobs/${id}/history`, signal), job.summary));
    drawFrame(job);
    if (isActive(job.status)) await live.update({ status: job.status, progress, stage, iteration, left });
    else if (job.summary) await showResult(job);
    else fill(picture, dim("This job has no image."));
    return isActive(job.status);
  });
}
