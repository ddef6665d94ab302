// The form that uploads files and submits a job or a campaign.

import { get, post } from "./api.js";
import { arrayChooser } from "./choosing.js";
import { merged, valueAt, withChanges, withoutEmpty } from "./descriptions.js";
import { choice, dim, el, fill, problem } from "./dom.js";
import { field } from "./fields.js";
import { furtherFiles } from "./further.js";
import { oneSlice } from "./one-slice.js";
import { terms } from "./result.js";

const TYPES = {
  parallel: "CT, parallel beam", fan: "CT, fan beam", cone: "CT, cone beam",
  blur: "Deblurring", matrix: "Your own matrix",
};
const ARRAY = { label: "Array in the file", path: "data.name", input: "text", hint: "only if the file holds several" };
const NAME = { label: "Name", path: "name", input: "text", hint: "the file's" };
const SWEPT = { "": "nothing: one job", "lambda.value": "lambda", "operator.centre": "rotation centre", "penalty.p": "p", "method.name": "method", "method.max_basis": "basis size" };

function axis(text) {
  if (text.includes(":")) return text.trim();
  return text.split(/[\s,;]+/).filter(Boolean).map((word) => (Number.isNaN(Number(word)) ? word : Number(word)));
}

// The problem that a file speaks for, if any.
function typeFor({ format, recognised }) {
  if (recognised.source_distance) return recognised.cone ? "cone" : "fan";
  if (recognised.angles || recognised.flat) return "parallel";
  return ["FITS", "PNG"].includes(format) || recognised.channels ? "blur" : null;
}

function recognition({ format, shape, dtype, recognised, arrays }) {
  const several = Object.entries(arrays).map(([name, lengths]) => `${name} (${lengths.join(" × ")})`);
  return el(
    "section",
    { className: "recognised", ariaLabel: "Recognised" },
    terms([["format", format], ...(shape ? [["shape", shape.join(" × ")], ["type", dtype]] : []), ...Object.entries(recognised)]),
    !shape && dim(`It holds several arrays. Name one below: ${several.slice(0, 30).join(", ")}.`),
  );
}

// The form for another file, with the recipe of that job.
export const likeView = (view, signal, id) => submitView(view, signal, null, "", id);

// With `earlier`, the form starts as that job was, and points out the fields whose paths are `wanted`.
export async function submitView(view, signal, earlier, wanted = "", like = null) {
  const labelled = (text, input) => el("label", {}, text, input);
  const [declared, roots] = await Promise.all([fetch("form.json", { signal }).then((form) => form.json()), get("form/files", signal)]);
  const context = { signal, hasRoots: roots.total > 0 };
  const [[, everyday], ...groups] = Object.entries(declared);
  const basic = [ARRAY, ...everyday, NAME].map((one) => field(one, context));
  const sections = groups.map(([title, fields]) => [title, fields.map((one) => field(one, context))]);
  const fields = [...basic, ...sections.flatMap(([, own]) => own)];

  let [filename, isTypeSet] = ["", Boolean(earlier || like)];
  const recognised = el("div");
  const onknown = (known, name) => {
    filename = name;
    fill(recognised, known && recognition(known));
    if (known && !isTypeSet) showFields((type.value = typeFor(known) ?? type.value));
  };
  const data = arrayChooser("Data file", { ...context, takesFolders: true, onknown });
  const further = furtherFiles(context);
  const type = choice(TYPES, { onchange: () => ((isTypeSet = true), showFields(type.value)) });
  const extra = el("textarea", { rows: 2, placeholder: '{"operator": {"size": 512}}' });
  const values = labelled("Values", el("input", { placeholder: "1, 3, 10 or FIRST:LAST:COUNT or 1:100:5:log" }));
  const swept = choice(SWEPT, { onchange: () => (values.hidden = !swept.value) });
  const [button, state] = [el("button", { className: "main" }, "Submit"), el("div")];
  const trial = oneSlice(describe, (changes) => Object.entries(changes).forEach(([path, value]) => set(path, value)));

  function showFields(operator) {
    fields.forEach((one) => (one.element.hidden = one.operators?.includes(operator) === false));
    trial.offerFor(operator);
  }

  function set(path, value) {
    const found = fields.find((one) => one.paths.includes(path) && one.accepts(value));
    found?.set(value);
    return Boolean(found);
  }

  // What no field can hold stays as JSON.
  function startFrom(job) {
    const paths = [...new Set(fields.flatMap((one) => one.paths))].filter((path) => valueAt(job, path) !== undefined);
    const taken = [...paths.filter((path) => set(path, valueAt(job, path))), "data.dataset", "data.source", "data.join", "operator.type", "continue_from"];
    const rest = withoutEmpty(withChanges(job, Object.fromEntries(taken.map((path) => [path, null]))));
    extra.value = Object.keys(rest).length ? JSON.stringify(rest) : "";
    data.keep(job.data.dataset ? { dataset: job.data.dataset } : { source: job.data.source });
    if (job.data.join?.length) further.keep(job.data.join);
    type.value = job.operator.type;
  }

  async function describe() {
    if (!data.chosen()) throw new Error("Choose the data file first.");
    const job = { data: await data.chosen(), name: filename.slice(0, 200), operator: { type: type.value } };
    const changes = await Promise.all(fields.filter((one) => !one.element.hidden).map((one) => one.changes()));
    return merged(withChanges(job, Object.assign({}, ...changes)), JSON.parse(extra.value.trim() || "{}"));
  }

  async function submit() {
    const [job, others] = [await describe(), await further.chosen()];
    if (others.length && further.use.value === "join") job.data.join = others;
    else if (others.length) {
      if (swept.value) throw new Error("A series cannot also be swept. Sweep over the first file, and use its best job for the series.");
      const { dataset, source } = job.data;
      const series = { name: job.name, job, inputs: [{ dataset, source }, ...others], each: further.use.value === "each" };
      return `#/series/${(await post("series", series)).id}`;
    }
    if (!swept.value) return `#/jobs/${(await post("jobs", job)).id}`;
    const grid = { [swept.value]: axis(values.control.value) };
    return `#/campaigns/${(await post("campaigns", { name: job.name, job, grid })).id}`;
  }

  async function onsubmit(event) {
    event.preventDefault();
    button.disabled = true;
    fill(state);
    try {
      location.hash = await submit();
    } catch (error) {
      fill(state, problem(error));
    }
    button.disabled = false;
  }

  const grouped = sections.map(([title, own]) => [el("h2", {}, title), own.map((one) => one.element)]);
  const details = el("details", {}, el("summary", {}, "More settings"), grouped, labelled("Other fields, as JSON", extra));
  const first = [data.element, recognised, further.element, labelled("Problem", type), basic.map((one) => one.element)];
  if (earlier) startFrom((await get(`jobs/${earlier}`, signal)).job);
  if (like) {
    set("like.job", like);
    type.value = (await get(`jobs/${like}`, signal)).job.operator.type;
  }
  fill(
    view,
    el("h1", {}, "New job"),
    dim("Only the file is needed, and what it does not say."),
    el("form", { onsubmit }, first, labelled("Sweep over", swept), values, details, trial.element, button, state),
  );
  values.hidden = true;
  showFields(type.value);
  const pointed = fields.filter((one) => !one.element.hidden && wanted.split(",").includes(one.paths[0]));
  pointed.forEach((one) => one.element.classList.add("wanted"));
  details.open = pointed.some((one) => details.contains(one.element));
  pointed[0]?.focus();
}
