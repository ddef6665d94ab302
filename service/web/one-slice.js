// "Try one slice": a strip of centres or values of λ, of which a click takes one into the form.

import { post } from "./api.js";
import { dim, el, fill, problem, row } from "./dom.js";

// `describe` gives the job as the form has it, and `apply` changes the form.
export function oneSlice(describe, apply) {
  const place = el("div", { className: "trial" });

  function strip(title, tried) {
    const large = el("img", { className: "picture", alt: "The slice" });
    const caption = el("p", { role: "status" });
    const show = (one, words) => {
      large.src = one.source;
      fill(caption, `${title} ${one.title}${words}`);
    };
    const buttons = tried.map((one) => {
      const onclick = () => {
        buttons.forEach((other) => (other.ariaPressed = String(other === own)));
        show(one, " is now in the form.");
        apply(one.changes);
      };
      const own = el("button", { type: "button", ariaLabel: `${title} ${one.title}`, ariaPressed: "false", onclick }, el("img", { alt: "", src: one.source }), one.title);
      return own;
    });
    show(tried[tried.length >> 1], " is what the job would use. Click a picture to set another.");
    return [el("div", { className: "strip" }, buttons), caption, large];
  }

  const trying = (varied, title, text) => {
    const onclick = async () => {
      Object.values(starts).forEach((start) => (start.disabled = true));
      fill(place, dim("Trying the middle slice…"));
      try {
        fill(place, strip(title, await post(`form/one-slice?varied=${varied}`, await describe())));
      } catch (error) {
        fill(place, problem(error));
      }
      Object.values(starts).forEach((start) => (start.disabled = false));
      starts[varied].focus();
    };
    return el("button", { type: "button", onclick }, text);
  };
  const starts = { centre: trying("centre", "Centre", "Try one slice: centres"), lambda: trying("lambda", "λ", "Try one slice: λ") };

  function offerFor(type) {
    starts.centre.hidden = type === "blur" || type === "matrix";
    starts.lambda.hidden = type === "matrix";
    fill(place);
  }

  return { element: el("div", {}, row(starts.centre, starts.lambda), place), offerFor };
}
