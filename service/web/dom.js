// Building elements. Text only ever enters the page as text nodes, so a user's markup stays text.

export function el(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  return fill(element, ...children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export const link = (href, text) => el("a", { href }, text);
export const button = (text, onclick, className = "") => el("button", { type: "button", onclick, className }, text);
export const STATUSES = { accepted: "waiting", running: "running", successful: "successful", failed: "failed", dismissed: "cancelled" };

// `counts` are those of a campaign's or a series' members.
export function badge(status, counts) {
  const isMixed = status === "successful" && counts?.failed > 0;
  return el("span", { className: `status ${isMixed ? "failed" : status}` }, isMixed ? "partly failed" : STATUSES[status]);
}

export const dim = (...text) => el("p", { className: "dim" }, ...text);
export const row = (...children) => el("div", { className: "row" }, ...children);
export const when = (moment) => new Date(moment).toLocaleString();
export const words = (name) => name.replaceAll("_", " ");
export const isActive = (status) => status === "accepted" || status === "running";

export function brief(value) {
  if (typeof value !== "number") return typeof value === "string" ? value : value == null ? "" : JSON.stringify(value);
  if (Number.isInteger(value) && Math.abs(value) < 1e7) return String(value);
  const size = Math.abs(value);
  return size < 1e-3 || size >= 1e6 ? value.toExponential(2) : String(Number(value.toPrecision(5)));
}

// The empty value is the default. It is put first, since an object lists whole numbers before its other keys.
export function choice(options, properties = {}) {
  const entries = Object.entries(options).sort(([one], [other]) => Boolean(one) - Boolean(other));
  return el("select", properties, entries.map(([value, text]) => el("option", { value }, text)));
}

export function table(header, rows) {
  const line = (tag, cells) => el("tr", {}, cells.map((cell) => el(tag, {}, cell)));
  return el("table", {}, el("thead", {}, line("th", header)), el("tbody", {}, rows.map((cells) => line("td", cells))));
}

export function pager(offset, size, total, go) {
  const step = (text, to) => el("button", { disabled: to < 0 || to >= total, onclick: () => go(to) }, text);
  const place = `${offset + 1}–${Math.min(offset + size, total)} of ${total}`;
  return total > size && row(step("Previous", offset - size), place, step("Next", offset + size));
}

export function showTrouble(error) {
  fill(document.querySelector("#trouble"), error?.message).hidden = !error;
}

// It runs once for a double click, and not again while it runs.
export function action(text, run) {
  const element = button(text, async (event) => {
    if (event.detail > 1) return;
    element.disabled = true;
    await run().catch((error) => error.status === 401 || showTrouble(error));
    element.disabled = false;
  });
  return element;
}

export function dialog(className, ...children) {
  const element = el("dialog", { className, onclose: () => element.remove() }, children, button("Close", () => element.close()));
  document.querySelector("main").append(element);
  element.showModal();
}

// A dialog with a form. The view is drawn anew once `run` has succeeded.
export function ask(title, fields, text, run) {
  const [state, go] = [el("div"), el("button", { className: "main" }, text)];
  const onsubmit = async (event) => {
    event.preventDefault();
    go.disabled = true;
    await run().then(() => dispatchEvent(new Event("changed")), (error) => fill(state, problem(error)));
    go.disabled = false;
  };
  dialog("small", el("h2", {}, title), el("form", { onsubmit }, fields, state, go));
}

// Redraw only when the data changed, so that a click is not lost to a poll.
export function onChange(draw) {
  let shown;
  return (data) => {
    const state = JSON.stringify(data);
    if (state !== shown) draw(data);
    shown = state;
  };
}

export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
export const problem = (error) => el("p", { className: "problem", role: "alert" }, error.message);

// Returns the label, with `input`, and `set` for a change that does not come from the user.
export function slider(text, properties, oninput, describe = brief) {
  const output = el("output");
  const input = el("input", { type: "range", ariaLabel: text, ...properties });
  const set = (value) => {
    input.value = value;
    fill(output, describe(value));
  };
  input.oninput = () => {
    set(Number(input.value));
    oninput(Number(input.value));
  };
  set(properties.value);
  return Object.assign(el("label", { className: "slider" }, text, input, output), { input, output, set });
}
