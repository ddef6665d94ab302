// The form that uploads files and submits a job or a campaign.

import { post, upload } from "./api.js";
import { choice, dim, el, fill } from "./dom.js";

const TYPES = { parallel: "CT, parallel beam", fan: "CT, fan beam", blur: "Deblurring", matrix: "Your own matrix" };
const CT = ["parallel", "fan"];
// Label, path in the job description, a hint or null for a file, and the types that have it.
const FIELDS = [
  ["Array in the file", "data.name", "only if the file holds several"],
  ["Angles", "operator.angles", "from the file, or FIRST:LAST:COUNT", CT],
  ["Rotation centre", "operator.centre", "found automatically", CT],
  ["Rows", "data.rows", "all, or A:B", CT],
  ["Source to axis", "operator.source_distance", "from the file", ["fan"]],
  ["Axis to detector", "operator.detector_distance", "from the file", ["fan"]],
  ["Detector pitch", "operator.detector_pitch", "from the file", ["fan"]],
  ["PSF file", "operator.psf", null, ["blur"]],
  ["Matrix file", "operator.matrix", null, ["matrix"]],
  ["Name", "name", "the file's"],
];
const MORE = [
  ["Method", "method.name", "auto, cir-flsqr, fbp, …"],
  ["Penalty", "penalty.type", "tv, l1 or wavelet"],
  ["Lambda", "lambda.value", "chosen from the data"],
  ["Iterations", "method.iterations", "until the image settles"],
  ["Angles file", "operator.angles", null, CT],
  ["Flat file", "data.flat", null, CT],
  ["Dark file", "data.dark", null, CT],
  ["Weights file", "data.weights", null],
  ["Truth file", "truth", null],
];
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

export function submitView(view) {
  const labelled = (text, input) => el("label", {}, text, input);
  const field = ([text, path, hint, types]) => {
    const input = el("input", hint === null ? { type: "file" } : { placeholder: hint });
    return { path, types, input, label: labelled(text, input) };
  };
  const [basic, more] = [FIELDS.map(field), MORE.map(field)];
  const data = el("input", { type: "file", required: true });
  const showFields = () => [...basic, ...more].forEach((f) => (f.label.hidden = f.types?.includes(type.value) === false));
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
    for (const { path, input, label } of [...basic, ...more]) {
      if (!label.hidden && input.value.trim()) put(typed, path, input.files ? await dataset(input.files[0]) : input.value.trim());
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

  const details = el("details", {}, el("summary", {}, "More settings"), more.map((f) => f.label), labelled("Other fields, as JSON", extra));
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
