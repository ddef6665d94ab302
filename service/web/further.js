// Further files for the form: the rest of a series, or other heights of the same object.

import { arrayChooser } from "./choosing.js";
import { choice, el } from "./dom.js";

const USES = { series: "a series, under the recipe of the first", each: "a series, each with its own recipe", join: "other heights, to be joined" };

// `chosen()` gives a promise of their arrays, and `use.value` says what they are.
export function furtherFiles(context) {
  const [choosers, list, use] = [[], el("div"), choice(USES)];
  const purpose = el("label", { hidden: true }, "They are", use);

  function add() {
    const onknown = (known) => {
      if (known && choosers.at(-1).isSet()) add();
      purpose.hidden = !choosers.some((one) => one.isSet());
    };
    const onothers = (files) => files.forEach((file) => add().send(file.name, file));
    const chooser = arrayChooser(choosers.length ? "Another file" : "Further files", { ...context, onknown, onothers });
    choosers.push(chooser);
    list.append(chooser.element);
    return chooser;
  }

  const keep = (arrays, what) => {
    if (arrays.length) use.value = what;
    arrays.forEach((array, i) => (i ? add() : choosers[0]).keep(array));
  };
  add();
  return { element: el("div", {}, list, purpose), list, use, keep, chosen: () => Promise.all(choosers.map((one) => one.chosen()).filter(Boolean)) };
}
