// The page of `flexrecon view`.

import { get, usualHeaders } from "./api.js";
import { brief, el, fill, link, showTrouble, table } from "./dom.js";
import { curves, described, figures, imageAndFit } from "./result.js";

function seriesTable({ header, rows }, member) {
  const line = ([name, ...cells], at) => [at === member ? el("b", {}, name) : link(`?member=${at}`, name), ...cells.map(brief)];
  return el("div", { className: "wide listed" }, table(header, rows.map(line)));
}

async function start() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) sessionStorage.setItem("token", token);
  usualHeaders.Authorization = `Bearer ${sessionStorage.getItem("token")}`;
  history.replaceState(null, "", location.pathname + location.search); // so that the token is not passed on with the address
  const member = Number(new URLSearchParams(location.search).get("member"));
  const { name, job, summary, history: columns, series } = await get(`${member}/about`);
  document.title = name;
  fill(
    document.querySelector("main"),
    series && seriesTable(series, member),
    el("h1", {}, name),
    summary?.warnings.map((text) => el("p", { className: "warning" }, text)),
    await imageAndFit(member, new AbortController().signal, series?.window),
    summary && [el("h2", {}, "History"), el("div", { className: "curves" }, curves(columns, summary)), figures(summary), described(job)],
  );
}

addEventListener("hashchange", () => location.reload());
start().catch(showTrouble);
