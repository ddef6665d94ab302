// One field of the form, from the option that the service declares.

import { arrayChooser } from "./choosing.js";
import { choice, el } from "./dom.js";

const isNumber = (text) => !Number.isNaN(Number(text));

function fileField({ label, path, help }, context) {
  const chooser = arrayChooser(label, { ...context, help });
  return {
    ...chooser,
    changes: async () => (chooser.chosen() ? { [path]: await chooser.chosen() } : {}),
    accepts: (value) => value?.constructor === Object && ("dataset" in value || "source" in value),
    set: chooser.keep,
  };
}

function typedField({ label, path, input: kind, hint, help }) {
  const isChoice = typeof kind === "object";
  const input = isChoice ? choice({ "": hint ? `default: ${hint}` : "default", ...kind }) : el("input", { placeholder: hint });
  input.title = help ?? "";
  return {
    element: el("label", {}, label, input),
    focus: () => input.focus(),
    changes: (text = input.value.trim()) => (text ? { [kind === "lambda" && isNumber(text) ? "lambda.value" : path]: text } : {}),
    accepts: (value) => typeof value !== "object" && (!isChoice || String(value) in kind),
    set: (value) => (input.value = String(value)),
  };
}

// It has `element`, `changes()` for the description, and `set(value)` for a value that it `accepts`.
export function field(declared, context) {
  const paths = declared.input === "lambda" ? [declared.path, "lambda.value"] : [declared.path];
  return { paths, operators: declared.operators, ...(declared.input === "file" ? fileField : typedField)(declared, context) };
}
