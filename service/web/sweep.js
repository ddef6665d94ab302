// The fields that a campaign varies, each with its values.

import { choice, el, fill } from "./dom.js";

function axis(text) {
  if (/^[^,;\s]+:[^,;\s]+:[^,;\s]+$/.test(text.trim())) return text.trim();
  return text.split(/[\s,;]+/).filter(Boolean).map((word) => (Number.isNaN(Number(word)) ? word : Number(word)));
}

// `options` are the fields' labels by their paths. There is always one more line than is in use.
export function sweep(options, nothing) {
  const [lines, element] = [[], el("div", { className: "lines" })];

  function add(path = "", text = "") {
    const values = el("input", { value: text, placeholder: "1, 3, 10 or FIRST:LAST:COUNT or 1:100:5:log" });
    const labelled = el("label", { hidden: !path }, lines.length ? `Its values (${lines.length + 1})` : "Values", values);
    const swept = choice({ "": lines.length ? "nothing more" : nothing, ...options });
    swept.value = path;
    swept.onchange = () => {
      labelled.hidden = !swept.value;
      if (lines.at(-1).swept.value) add();
    };
    element.append(el("label", {}, lines.length ? `And over (${lines.length + 1})` : "Sweep over", swept), labelled);
    lines.push({ swept, values });
  }

  const typed = () => lines.filter(({ swept }) => swept.value).map(({ swept, values }) => [swept.value, values.value]);

  function set(pairs) {
    lines.length = 0;
    fill(element);
    [...pairs, []].forEach((pair) => add(...pair));
  }

  function grid() {
    const found = Object.fromEntries(typed().map(([path, text]) => [path, axis(text)]));
    if (Object.keys(found).length < typed().length) throw new Error("A field is swept twice. Give all its values in one line.");
    return typed().length ? found : null;
  }

  add();
  return { element, typed, set, grid };
}
