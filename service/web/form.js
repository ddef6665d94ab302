// The fields of a job, and the description that they make. Each value has one place, which is in view.

import { arrayChooser } from "./choosing.js";
import { leaves, valueAt, withChanges, withoutEmpty } from "./descriptions.js";
import { button, choice, el, fill } from "./dom.js";
import { field } from "./fields.js";
import { terms } from "./result.js";

const TYPES = {
  parallel: "CT, parallel beam", fan: "CT, fan beam", cone: "CT, cone beam",
  blur: "Deblurring", matrix: "Your own matrix",
};
const NAME = { label: "Name", path: "name", input: "text", hint: "the file's" };
const PARTNERS = { blur: "operator.psf", matrix: "operator.matrix" }; // the files that may be mixed up with the data
const LONGEST_NAME = 200;

const size = (known) => known?.shape?.reduce((a, b) => a * b, 1);
const isMatrix = ({ format, shape }) => /matrix ?market/i.test(format) && shape?.length === 2 && Math.min(...shape) > 1;

// The problem that a file speaks for, if any.
function typeFor({ format, recognised }) {
  if (/matrix ?market/i.test(format)) return "matrix";
  if (recognised.source_distance) return recognised.cone ? "cone" : "fan";
  if (recognised.angles || recognised.flat) return "parallel";
  return ["FITS", "PNG"].includes(format) || recognised.channels ? "blur" : null;
}

function recognition({ format, shape, dtype, recognised }) {
  const facts = [["format", format], ...(shape ? [["shape", shape.join(" × ")], ["type", dtype]] : []), ...Object.entries(recognised)];
  return el("section", { className: "recognised", ariaLabel: "Recognised" }, terms(facts));
}

// `onfile` is told when the data file is replaced, and `ontype` when the problem is.
export function jobForm(declared, context, { onfile, ontype }) {
  const [[, everyday], ...groups] = Object.entries(declared);
  const basic = [...everyday, NAME].map((one) => field(one, context));
  const sections = groups.map(([title, own]) => [title, own.map((one) => field(one, context))]);
  const fields = [...basic, ...sections.flatMap(([, own]) => own)];
  const shown = () => fields.filter((one) => !one.element.hidden);
  const holderOf = (path) => shown().find((one) => one.isSet() && one.paths.some((other) => `${path}.`.startsWith(`${other}.`)));
  const [recognised, doubt] = [el("div"), el("div")];
  const type = choice(TYPES, { onchange: () => setType(type.value) });
  const extra = el("textarea", { rows: 2, placeholder: '{"operator": {"size": 512}}' });
  const data = arrayChooser("Data file", { ...context, takesFolders: true, onknown });
  const grouped = sections.map(([title, own]) => [el("h2", {}, title), own.map((one) => one.element)]);
  const details = el("details", {}, el("summary", {}, "More settings"), grouped, el("label", {}, "Other fields, as JSON", extra));
  const partner = () => fields.find((one) => one.input === "file" && one.path === PARTNERS[type.value]);
  let [isTypeSet, ofThisFile] = [false, []]; // values that came with the file, and go with it

  function setType(operator, isSet = true) {
    [type.value, isTypeSet] = [operator, isSet];
    fields.forEach((one) => (one.element.hidden = one.operators?.includes(operator) === false));
    ontype(operator);
  }

  function onknown(known, isNew) {
    fill(recognised, known && recognition(known));
    if (isNew) {
      ofThisFile.splice(0).forEach(([one, changes]) => JSON.stringify(one.changes()) === changes && one.clear());
      onfile();
    }
    if (known && !isTypeSet) setType(typeFor(known) ?? type.value, false);
    if (known && type.value === "matrix" && isMatrix(known) && !partner().isSet()) swap();
  }

  async function swap() {
    const pair = [data, partner()];
    const arrays = await Promise.all(pair.map((one) => one.chosen()));
    isTypeSet = true;
    pair.forEach((one, i) => (arrays[1 - i] ? one.keep(arrays[1 - i]) : one.clear()));
  }

  function checkOrder() {
    const other = partner();
    const isSwapped = other && size(data.known()) < size(other.known()) === (type.value === "blur") && size(data.known()) !== size(other.known());
    const words = type.value === "blur" ? "The PSF is larger than the picture." : "The matrix is smaller than its right-hand side.";
    const isKnown = size(data.known()) && size(other?.known());
    fill(doubt, isKnown && isSwapped && el("div", { className: "warning" }, el("p", {}, `${words} Are they the wrong way round?`), button("Swap them", swap)));
  }

  // A file and a typed value for the same thing replace each other.
  for (const one of fields) {
    const clearRivals = () => one.isSet() && fields.filter((other) => other !== one && other.path === one.path && other.isSet()).forEach((other) => other.clear());
    ["input", "chosen"].forEach((event) => one.element.addEventListener(event, clearRivals));
  }

  // Returns whether a field could take it.
  function set(path, value, goesWithFile = false) {
    const own = fields.filter((one) => one.paths.includes(path));
    const found = value !== null && own.find((one) => one.accepts(value));
    own.filter((one) => one.isSet()).forEach((one) => one.clear());
    if (!found) return false;
    found.set(value);
    details.open ||= details.contains(found.element);
    if (goesWithFile) ofThisFile.push([found, JSON.stringify(found.changes())]);
    return true;
  }

  // What no field can hold stays as JSON.
  function startFrom(job) {
    setType(job.operator.type);
    const { dataset, source, name } = job.data ?? {};
    if (dataset || source) data.keep({ ...(dataset ? { dataset } : { source }), name });
    const paths = [...new Set(shown().flatMap((one) => one.paths))].filter((path) => valueAt(job, path) !== undefined);
    const placed = paths.filter((path) => set(path, valueAt(job, path), path === "name"));
    const taken = [...placed, "data.dataset", "data.source", "data.name", "data.join", "operator.type", "continue_from"];
    const rest = withoutEmpty(withChanges(job, Object.fromEntries(taken.map((path) => [path, null]))));
    extra.value = Object.keys(rest).length ? JSON.stringify(rest) : "";
    details.open ||= Boolean(extra.value);
  }

  function otherFields(job) {
    let given;
    try {
      given = leaves(JSON.parse(extra.value.trim() || "{}"));
    } catch (error) {
      throw new Error(`“Other fields” is not JSON: ${error.message}`);
    }
    for (const path of Object.keys(given)) {
      const own = holderOf(path);
      if (own || valueAt(job, path) !== undefined) throw new Error(`${own?.label ?? path} is given twice. Take it out of “Other fields”.`);
    }
    return given;
  }

  // What the fields say, with no data if none are chosen.
  async function described() {
    const job = { data: (await data.chosen()) ?? {}, operator: { type: type.value } };
    const changes = await Promise.all(shown().map((one) => one.changes()));
    return withChanges(job, Object.assign({}, ...changes, otherFields(job)));
  }

  async function job() {
    if (!data.isSet()) throw new Error("Choose the data file first.");
    const found = await described();
    return { name: data.known().filename.slice(0, LONGEST_NAME), ...found };
  }

  function pointOut(wanted) {
    fields.forEach((one) => one.element.classList.toggle("wanted", wanted.includes(one)));
    details.open ||= wanted.some((one) => details.contains(one.element));
  }

  setType(type.value, false);
  const elements = { data: [data.element, recognised], basic: [el("label", {}, "Problem", type), basic.map((one) => one.element), doubt], details };
  return { elements, fields, shown, holderOf, data, set, setType, startFrom, described, job, pointOut, checkOrder };
}
