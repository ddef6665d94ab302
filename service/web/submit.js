// The form that uploads files and submits a job or a campaign.

import { post, upload } from "./api.js";
import { choice, dim, el, fill } from "./dom.js";

const TYPES = {
  parallel: "CT, parallel beam", fan: "CT, fan beam", cone: "CT, cone beam",
  blur: "Deblurring", matrix: "Your own matrix",
};
const ARRAY = { label: "Array in the file", path: "data.name", input: "text", hint: "only if the file holds several" };
const NAME = { label: "Name", path: "name", input: "text", hint: "the file's" };
const SWEPT = { "": "nothing: one job", "lambda.value": "lambda", "operator.centre": "rotation centre", "penalty.p": "p", "method.name": "method", "method.max_basis": "basis size" };

function put(description, path, value) {
  const keys = path.split(".");
  keys.slice(0, -1).reduce((section, key) => (section[key] ??= {}), description)[keys.at(-1)] = value;
}

function merged(base, extra) {
  const isSection = (value) => value?.constructor === Object;
  if (!isSection(base) || !isSection(extra)) return extra;
  return { ...base, ...Object.fromEntries(Object.entries(extra).map(([key, value]) => [key, merged(base[key], value)])) };
}

function axis(text) {
  if (text.includes(":")) return text.trim();
  return text.split(/[\s,;]+/).filter(Boolean).map((word) => (Number.isNaN(Number(word)) ? word : Number(word)));
}

function control({ input, hint, help }) {
  if (input === "file") return el("input", { type: "file", title: help });
  if (typeof input === "object") return choice({ "": hint ? `default: ${hint}` : "default", ...input }, { title: help });
  return el("input", { placeholder: hint, title: help ?? "" });
}

export async function submitView(view, signal) {
  const labelled = (text, input) => el("label", {}, text, input);
  const field = (declared) => {
    const input = control(declared);
    return { ...declared, isLambda: declared.input === "lambda", input, label: labelled(declared.label, input) };
  };
  const [[, everyday], ...groups] = Object.entries(await (await fetch("form.json", { signal })).json());
  const basic = [ARRAY, ...everyday, NAME].map(field);
  const sections = groups.map(([title, fields]) => [title, fields.map(field)]);
  const more = sections.flatMap(([, fields]) => fields);
  const data = el("input", { type: "file", required: true });
  const showFields = () => [...basic, ...more].forEach((f) => (f.label.hidden = f.operators?.includes(type.value) === false));
  const type = choice(TYPES, { onchange: showFields });
  const extra = el("textarea", { rows: 2, placeholder: '{"operator": {"size": 512}}' });
  const values = labelled("Values", el("input", { placeholder: "1, 3, 10 or FIRST:LAST:COUNT or 1:100:5:log" }));
  const swept = choice(SWEPT, { onchange: () => (values.hidden = !swept.value) });
  const [button, state] = [el("button", { className: "main" }, "Submit"), el("div", { role: "status" })];

  const uploads = new WeakMap(); // so that correcting a field does not send the files again
  async function dataset(file) {
    fill(state, dim(`Uploading ${file.name}…`));
    if (!uploads.has(file)) uploads.set(file, (await upload(file)).id);
    return { dataset: uploads.get(file) };
  }

  async function submit() {
    const others = JSON.parse(extra.value.trim() || "{}");
    const typed = { name: data.files[0].name.slice(0, 200), data: await dataset(data.files[0]), operator: { type: type.value } };
    for (const { path, input, label, isLambda } of [...basic, ...more]) {
      const text = input.value.trim();
      if (label.hidden || !text) continue;
      const isNumber = !Number.isNaN(Number(text));
      put(typed, isLambda && isNumber ? "lambda.value" : path, input.files ? await dataset(input.files[0]) : text);
    }
    const job = merged(typed, others);
    if (!swept.value) return `#/jobs/${(await post("jobs", job)).id}`;
    const grid = { [swept.value]: axis(values.control.value) };
    return `#/campaigns/${(await post("campaigns", { name: job.name, job, grid })).id}`;
  }

  async function onsubmit(event) {
    event.preventDefault();
    button.disabled = true;
    try {
      location.hash = await submit();
    } catch (error) {
      fill(state, el("p", { className: "problem" }, error.message));
    }
    button.disabled = false;
  }

  const grouped = sections.map(([title, fields]) => [el("h2", {}, title), fields.map((f) => f.label)]);
  const details = el("details", {}, el("summary", {}, "More settings"), grouped, labelled("Other fields, as JSON", extra));
  const first = [labelled("Data file", data), labelled("Problem", type), basic.map((f) => f.label)];
  fill(
    view,
    el("h1", {}, "New job"),
    dim("Only the file is needed, and what it does not say. Send a folder, or files that belong together, as a .zip."),
    el("form", { onsubmit }, first, labelled("Sweep over", swept), values, details, button, state),
  );
  values.hidden = true;
  showFields();
}
