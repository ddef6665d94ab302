// What can be done to any dataset, job, campaign or series: sharing it, and removing it.

import { get, request } from "./api.js";
import { action, button, dialog, dim, el, fill, problem, row } from "./dom.js";

export const session = { user: null }; // null is the administrator
export const mayChange = (thing) => session.user === null || thing.user === session.user;
export const maker = (thing) => thing.user !== session.user && el("span", { className: "dim" }, `by ${thing.user ?? "the administrator"}`);

async function share(path) {
  const [list, state, name] = [el("div"), el("div"), el("input", { required: true })];
  const change = async (method, user) => {
    try {
      draw(await (await request(`${path}/shares/${encodeURIComponent(user)}`, { method })).json());
      fill(state);
      name.value = "";
    } catch (error) {
      fill(state, problem(error));
    }
  };
  const line = (user) => row(el("span", {}, user), button("Stop sharing", () => change("DELETE", user), "quiet"));
  const draw = ({ users }) => fill(list, users.length ? users.map(line) : dim("It is shared with nobody."));
  const onsubmit = (event) => (event.preventDefault(), change("PUT", name.value.trim()));
  draw(await get(`${path}/shares`));
  const form = el("form", { onsubmit }, el("label", {}, "User's name", name), el("button", { className: "main" }, "Share with them"));
  dialog("small", el("h2", {}, "Who else may read it"), list, form, state);
}

export const shareButton = (kind, { id }) => action("Share…", () => share(`${kind}/${id}`));

export const removeButton = (kind, { id }, question) =>
  action("Remove", async () => {
    if (!confirm(question)) return;
    await request(`${kind}/${id}`, { method: "DELETE" });
    if (location.hash.includes(id)) location.hash = `#/${kind}`;
    else dispatchEvent(new Event("changed"));
  });
