// What is shown of any result, on a job's page and by `flexrecon view`.

import { get, latest } from "./api.js";
import { brief, dialog, dim, el, fill, table, words } from "./dom.js";
import { plot } from "./plot.js";
import { viewer } from "./viewer.js";

const FIGURES = ["method", "penalty", "iterations", "reason", "lambda", "residual_norm", "centre", "flux_in", "flux_out", "reduced_chi_square", "error", "psnr", "ssim", "held_out_misfit", "plan", "seconds"];
const CURVES = { residual_norm: "residual norm", lambda: "λ", error: "error" };

const hasParts = (summary) => summary?.parts?.length > 1;

export function curves(history, summary) {
  const restarts = history.restart.flatMap((restart, i) => (restart ? [i + 1] : []));
  return Object.entries(CURVES).map(([name, title]) => {
    const points = (history[name] ?? []).map((value, i) => [i + 1, value]).filter(([, value]) => value !== null);
    return points.length > 0 && plot(name === "lambda" && hasParts(summary) ? "largest λ of the parts" : title, "iteration (ticks: restarts)", points, restarts);
  });
}

export const terms = (pairs) => el("dl", {}, pairs.map(([name, value]) => el("div", {}, el("dt", {}, words(name)), el("dd", {}, brief(value)))));
export const figures = (summary) => terms(FIGURES.filter((name) => name in summary).map((name) => [name === "lambda" && hasParts(summary) ? "median lambda" : name, summary[name]]));
export const described = (job) => el("details", {}, el("summary", {}, "Job description"), el("pre", {}, JSON.stringify(job, null, 2)));

function panel({ title, caption, source }) {
  const words = () => [el("b", {}, `${title}.`), " ", caption];
  const enlarge = () => dialog("", el("img", { alt: title, src: source }), el("p", {}, words()));
  const small = el("button", { className: "quiet", title: "Enlarge", onclick: enlarge }, el("img", { alt: title, src: source }));
  return el("figure", {}, small, el("figcaption", {}, words()));
}

function trust({ sentence, widths, header, rows, panels, limits }) {
  return [
    el("h2", {}, "How far it can be trusted"),
    el("p", {}, sentence),
    terms(Object.entries(widths)),
    rows.length > 0 && el("div", { className: "strengths" }, table(header, rows.map((cells) => cells.map(brief)))),
    dim(limits),
    el("div", { className: "fit large" }, panels.map(panel)),
  ];
}

function decision({ subject, message, header, rows }) {
  return el("div", { className: "decision" }, dim(subject), el("div", {}, el("p", {}, message), rows.length > 0 && table(header, rows)));
}

// The viewer, with the fit and the assessment of the channel or frame that it shows, and what was decided.
export async function imageAndFit(base, signal, levels) {
  const [fit, assessment] = [el("div", { className: "fit" }), el("section")];
  const decided = await get(`${base}/decisions`, signal);
  const decisions = decided.length > 0 && el("section", {}, el("h2", {}, "Decisions"), decided.map(decision));
  let shown;
  const load = latest(signal, async () => {
    const [panels, assessed] = await Promise.all(["fit", "assessment"].map((name) => get(`${base}/${name}?part=${shown}`, signal)));
    fill(fit, panels.length ? panels.map(panel) : dim("The result keeps no picture of this fit."));
    fill(assessment, assessed && trust(assessed));
  });
  const onpart = (part) => {
    shown = part;
    load();
  };
  const image = await viewer(base, signal, onpart, levels);
  return el("div", {}, el("div", { className: "result" }, image, el("section", {}, el("h2", {}, "Fit"), fit)), assessment, decisions);
}
