// One field of the form, from the option that the service declares.

import { arrayChooser } from "./choosing.js";
import { choice, el } from "./dom.js";

const LONGEST_LIST = 4; // of numbers that a field holds, as a shape does
const isNumber = (text) => !Number.isNaN(Number(text));

function fileField({ label, path, help }, context) {
  const chooser = arrayChooser(label, { ...context, help });
  return {
    ...chooser,
    changes: async () => (chooser.isSet() ? { [path]: await chooser.chosen() } : {}),
    accepts: (value) => value?.constructor === Object && ("dataset" in value || "source" in value),
    set: chooser.keep,
  };
}

function typedField({ label, path, input: kind, hint, help }) {
  const isChoice = typeof kind === "object";
  const input = isChoice ? choice({ "": hint ? `default: ${hint}` : "default", ...kind }) : el("input", { placeholder: hint });
  const takesNumber = kind === "number" || kind === "lambda";
  input.title = help ?? "";
  // A decimal comma, unless it could part thousands.
  if (takesNumber) input.onchange = () => (input.value = input.value.replace(/^\s*(-?0(?=,)|-?\d+(?!,\d{3}\s*$)),(\d+)\s*$/, "$1.$2"));

  function changes(text = input.value.trim()) {
    if (takesNumber && /^-?\d+,\d+$/.test(text)) throw new Error(`${label}: write the number with a point, or with no comma.`);
    return text ? { [kind === "lambda" && isNumber(text) ? "lambda.value" : path]: text } : {};
  }

  const isShortList = (value) => Array.isArray(value) && value.length <= LONGEST_LIST && value.every(Number.isFinite) && path !== "operator.angles";
  return {
    element: el("label", {}, label, input),
    focus: () => input.focus(),
    isSet: () => Boolean(input.value.trim()),
    changes,
    accepts: (value) => (isChoice ? Object.hasOwn(kind, String(value)) : typeof value !== "object" || isShortList(value)),
    set: (value) => (input.value = String(value)),
    clear: () => (input.value = ""),
  };
}

// It has `element`, `changes()` for the description, `clear()`, and `set(value)` for a value that it `accepts`.
export function field(declared, context) {
  const paths = declared.input === "lambda" ? [declared.path, "lambda.value"] : [declared.path];
  return { ...declared, paths, ...(declared.input === "file" ? fileField : typedField)(declared, context) };
}

// A refusal in the form's own words, and the fields that it is about.
export function inWordsOf(fields, error) {
  const about = new Set();
  const name = (word, test) => {
    const found = fields.filter(test);
    found.forEach((one) => about.add(one));
    return found.length ? found.map((one) => `“${one.label}”`).join(" or ") : word;
  };
  const byPath = (word, path) => name(word, (one) => one.paths.includes(path));
  const located = ({ pointer, detail }) => `${byPath(pointer, pointer.replace(/^(\/job)?\//, "").replaceAll("/", "."))}: ${detail}`;
  const message = (error.fields?.length ? error.fields.map(located).join(" ") : error.message)
    .replace(/--[a-z][a-z-]*/g, (flag) => name(flag, (one) => one.flags?.includes(flag)))
    .replace(/\b[a-z]+\.[a-z_]+\b/g, (path) => byPath(path, path));
  return { message, about: [...about] };
}
