// "Try one slice": a strip of centres or values of λ, of which a click takes one into the form.

import { post } from "./api.js";
import { dim, el, fill, row } from "./dom.js";

// `describe` gives the job as the form has it, `apply` changes the form, and `refuse` shows an error.
export function oneSlice(describe, apply, refuse) {
  const place = el("div", { className: "trial" });
  let cleared = 0;
  const clear = () => (cleared++, fill(place));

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
    const middle = tried[tried.length >> 1];
    const penalty = middle.changes["penalty.type"];
    const ofLambda = ` suits this slice under the penalty ${penalty}. The job chooses its own, unless you click a picture.`;
    show(middle, penalty ? ofLambda : " is what this slice gives. Click a picture to set it.");
    return [el("div", { className: "strip" }, buttons), caption, large];
  }

  const trying = (varied, title, text) => {
    const onclick = async () => {
      Object.values(starts).forEach((start) => (start.disabled = true));
      fill(place, dim("Trying the middle slice…"));
      try {
        const [before, tried] = [cleared, await post(`form/one-slice?varied=${varied}`, await describe())];
        if (before === cleared) fill(place, strip(title, tried));
      } catch (error) {
        fill(place);
        refuse(error);
      }
      Object.values(starts).forEach((start) => (start.disabled = false));
      starts[varied].focus({ preventScroll: true });
    };
    return el("button", { type: "button", onclick }, text);
  };
  const starts = { centre: trying("centre", "Centre", "Try one slice: centres"), lambda: trying("lambda", "λ", "Try one slice: λ") };

  function offerFor(type) {
    starts.centre.hidden = type === "blur" || type === "matrix";
    starts.lambda.hidden = type === "matrix";
    clear();
  }

  return { element: el("div", {}, row(starts.centre, starts.lambda), place), offerFor, clear };
}
