// One job: its state, its convergence as it runs, and its result.

import { get, poll, post, request } from "./api.js";
import { action, badge, brief, dim, el, fill, isActive, link, onChange, row, words } from "./dom.js";
import { plot } from "./plot.js";
import { viewer } from "./viewer.js";

const duration = (seconds) => (seconds < 100 ? `${Math.ceil(seconds)} s` : `${Math.round(seconds / 60)} min`);

const FIGURES = ["method", "penalty", "iterations", "reason", "lambda", "residual_norm", "centre", "error", "psnr", "ssim", "held_out_misfit", "plan", "seconds"];
const FORMATS = ["npy", "tif", "fits", "h5", "mrc", "png", "zarr"];
const CURVES = { residual_norm: "residual norm", lambda: "λ", error: "error" };

function curves(history) {
  const restarts = history.restart.flatMap((restart, i) => (restart ? [i + 1] : []));
  return Object.entries(CURVES).map(([name, title]) => {
    const points = (history[name] ?? []).map((value, i) => [i + 1, value]).filter(([, value]) => value !== null);
    return points.length > 0 && plot(title, "iteration (ticks: restarts)", points, restarts);
  });
}

function heading(job) {
  const path = `jobs/${job.id}`;
  const further = async () => (location.hash = `#/jobs/${(await post(`${path}/continue`, {})).id}`);
  const remove = async () => {
    if (!confirm("Remove this job and its result?")) return;
    await request(path, { method: "DELETE" });
    location.hash = "#/jobs";
  };
  return row(
    el("h1", {}, job.name ?? job.id),
    badge(job.status),
    job.campaign && link(`#/campaigns/${job.campaign}`, "its campaign"),
    el("span", { className: "spacer" }),
    isActive(job.status) && action("Cancel", () => post(`${path}/cancel`)),
    job.status === "failed" && action("Retry", () => post(`${path}/retry`)),
    ["iteration_limit", "cancelled"].includes(job.summary?.reason) && action("Continue", further),
    !isActive(job.status) && action("Remove", remove),
  );
}

function details({ id, summary, job }) {
  const figure = (name) => el("div", {}, el("dt", {}, words(name)), el("dd", {}, brief(summary[name])));
  const downloads = FORMATS.map((format) => link(`v1/jobs/${id}/result?format=${format}`, format));
  return [
    summary && [
      el("dl", {}, FIGURES.filter((name) => name in summary).map(figure)),
      row("Download:", downloads, link(`v1/jobs/${id}/history?format=csv`, "history")),
      summary.notes.map((note) => dim(note)),
    ],
    el("details", {}, el("summary", {}, "Job description"), el("pre", {}, JSON.stringify(job, null, 2))),
  ];
}

export function jobView(view, signal, id) {
  const [top, messages, picture, plots, bottom] = Array.from({ length: 5 }, () => el("div"));
  fill(view, top, messages, el("div", { className: "pair" }, picture, plots), bottom);
  const drawFrame = onChange((job) => {
    fill(top, heading(job));
    fill(messages, job.error && el("p", { className: "problem" }, job.error.detail), job.summary?.warnings.map((text) => el("p", { className: "warning" }, text)));
    fill(bottom, details(job));
  });
  return poll(signal, 0.5, async () => {
    const { progress, stage, iteration, updated, seconds_left: left, ...job } = await get(`jobs/${id}`, signal);
    const history = await get(`jobs/${id}/history`, signal);
    drawFrame(job);
    fill(plots, curves(history));
    if (job.summary) fill(picture, await viewer([{ id, shape: job.summary.shape }], signal));
    else if (isActive(job.status)) {
      const text = stage === "solving" ? `Iteration ${iteration}` : (stage ?? (job.status === "accepted" ? "Waiting for its turn" : "Starting"));
      fill(picture, el("div", { className: "blank" }, row(el("progress", { max: 100, value: progress }), text, left != null && `about ${duration(left)} left`)));
    } else fill(picture, dim("This job has no image."));
    return isActive(job.status);
  });
}
