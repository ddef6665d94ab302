// The page of `flexrecon view`.

import { get, usualHeaders } from "./api.js";
import { el, fill, showTrouble } from "./dom.js";
import { curves, described, figures, imageAndFit } from "./result.js";

async function start() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) sessionStorage.setItem("token", token);
  usualHeaders.Authorization = `Bearer ${sessionStorage.getItem("token")}`;
  history.replaceState(null, "", location.pathname); // so that the token is not passed on with the address
  const { name, job, summary, history: columns } = await get("about");
  document.title = name;
  fill(
    document.querySelector("main"),
    el("h1", {}, name),
    summary?.warnings.map((text) => el("p", { className: "warning" }, text)),
    await imageAndFit("view", new AbortController().signal),
    summary && [el("h2", {}, "History"), el("div", { className: "curves" }, curves(columns, summary)), figures(summary), described(job)],
  );
}

addEventListener("hashchange", () => location.reload());
start().catch(showTrouble);
