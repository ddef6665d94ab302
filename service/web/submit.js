// The screen that uploads files and submits a job, a series or a campaign.

import { get, latest, post } from "./api.js";
import { leaves } from "./descriptions.js";
import { brief, dim, el, fill, problem } from "./dom.js";
import { inWordsOf } from "./fields.js";
import { jobForm } from "./form.js";
import { furtherFiles } from "./further.js";
import { oneSlice } from "./one-slice.js";
import { terms } from "./result.js";
import { sweep } from "./sweep.js";

const OFTEN_SWEPT = ["lambda.value", "penalty.type", "operator.centre", "penalty.p", "method.name"];

function sweepable(fields) {
  const labels = Object.fromEntries(fields.filter((one) => one.input !== "file" && one.path !== "name").map((one) => [one.paths.at(-1), one.label]));
  return { ...Object.fromEntries(OFTEN_SWEPT.map((path) => [path, labels[path]])), ...labels };
}

async function formView(view, signal, begin) {
  const [declared, roots] = await Promise.all([fetch("form.json", { signal }).then((form) => form.json()), get("form/files", signal)]);
  const context = { signal, hasRoots: roots.total > 0 };
  const apply = (changes) => (Object.entries(changes).forEach(([path, value]) => form.set(path, value, true)), refresh());
  const trial = oneSlice(() => form.job(), apply, refuse);
  const form = jobForm(declared, context, { onfile: trial.clear, ontype: trial.offerFor });
  const [further, swept] = [furtherFiles(context), sweep(sweepable(form.fields), "nothing: one job")];
  const [button, state, sent] = [el("button", { className: "main" }, "Submit"), el("div"), el("section", { ariaLabel: "What is sent" })];

  function refuse(error) {
    const { message, about } = inWordsOf(form.shown(), error);
    form.pointOut(about);
    fill(state, problem({ message })).scrollIntoView({ block: "nearest" });
  }

  async function submit() {
    const [job, others, grid] = [await form.job(), await further.chosen(), swept.grid()];
    if (others.length && further.use.value === "join") job.data.join = others;
    else if (others.length) {
      if (grid) throw new Error("A series cannot also be swept. Sweep over the first file, and use its best job for the series.");
      const { dataset, source } = job.data;
      const series = { name: job.name, job, inputs: [{ dataset, source }, ...others], each: further.use.value === "each" };
      return `#/series/${(await post("series", series)).id}`;
    }
    return grid ? `#/campaigns/${(await post("campaigns", { name: job.name, job, grid })).id}` : `#/jobs/${(await post("jobs", job)).id}`;
  }

  async function onsubmit(event) {
    event.preventDefault();
    button.disabled = true;
    fill(state);
    try {
      await remember();
      location.hash = await submit();
    } catch (error) {
      refuse(error);
      button.disabled = false;
    }
  }

  // List the values, and keep them with this place in the history, so that Back finds them.
  async function remember() {
    const [job, others] = await Promise.all([form.described(), further.chosen()]);
    if (signal.aborted) return;
    history.replaceState({ job, others, use: further.use.value, swept: swept.typed() }, "");
    const values = Object.entries(leaves(job)).filter(([path]) => !/^data\.(dataset|source|name)$|^operator\.type$/.test(path));
    const lines = values.map(([path, value]) => {
      const own = form.holderOf(path);
      return [own?.label ?? path, own?.known?.()?.filename ?? brief(value)];
    });
    fill(sent, lines.length > 0 && [dim("Submit sends these with the file. The rest is chosen from the data."), terms(Object.entries(Object.fromEntries(lines)))]);
  }

  const refresh = latest(signal, () => (form.checkOrder(), remember().catch(() => fill(sent)))); // Submit says what is wrong
  const { data, basic, details } = form.elements;
  const element = el("form", { onsubmit }, data, further.element, basic, swept.element, details, trial.element, state, button, sent); // the list grows, and must not move the button
  ["input", "change", "chosen"].forEach((event) => element.addEventListener(event, refresh));
  const draft = history.state;
  const pointed = draft ? [] : ((await begin(form, further)) ?? []);
  if (draft) {
    form.startFrom(draft.job);
    further.keep(draft.others, draft.use);
    swept.set(draft.swept);
  }
  fill(view, el("h1", {}, "New job"), dim("Only the file is needed, and what it does not say."), element);
  form.pointOut(pointed);
  pointed[0]?.focus();
}

// With `earlier`, the form starts as that job was, and points out the fields whose paths are `wanted`.
export const submitView = (view, signal, earlier, wanted = "") =>
  formView(view, signal, async (form, further) => {
    if (!earlier) return;
    const { job } = await get(`jobs/${earlier}`, signal);
    form.startFrom(job);
    further.keep(job.data.join ?? [], "join");
    return form.shown().filter((one) => wanted.split(",").includes(one.path));
  });

// The form for another file, with the recipe of that job.
export const likeView = (view, signal, id) =>
  formView(view, signal, async (form) => {
    form.set("like.job", id);
    form.setType((await get(`jobs/${id}`, signal)).job.operator.type);
  });

export const datasetView = (view, signal, dataset) => formView(view, signal, (form) => form.data.keep({ dataset }));
