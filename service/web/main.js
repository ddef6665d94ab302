// Signing in, and choosing the view from the address.

import { get, request } from "./api.js";
import { campaignView } from "./campaign.js";
import { dim, el, fill, showTrouble } from "./dom.js";
import { jobView } from "./job.js";
import { campaignList, datasetList, jobList, seriesList } from "./lists.js";
import { seriesView } from "./series.js";
import { session } from "./sharing.js";
import { datasetView, likeView, submitView } from "./submit.js";

const DASHBOARD = "v1/dashboard/status";
const main = document.querySelector("main");
const nav = document.querySelector("nav");
const otherTabs = new BroadcastChannel("session");
let leaving = new AbortController();

function signInView() {
  const token = el("input", { type: "password", name: "token", required: true, autocomplete: "current-password" });
  const onsubmit = async (event) => {
    event.preventDefault();
    try {
      await request("session", { method: "POST", headers: { Authorization: `Bearer ${token.value.trim()}` } });
      otherTabs.postMessage("changed");
      start();
    } catch (error) {
      showTrouble(error.status === 401 ? new Error("That is not this service's token.") : error);
    }
  };
  leaving.abort();
  showTrouble(null);
  nav.hidden = true;
  fill(
    main,
    el("h1", {}, "Sign in"),
    dim("Use the token that you were given. The administrator's is the one that flexrecon serve printed."),
    el("form", { onsubmit }, el("label", {}, "Token", token), el("button", { className: "main" }, "Sign in")),
  );
  token.focus();
}

async function route() {
  if (nav.hidden) return;
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  showTrouble(null);
  const [, kind, id, fields] = location.hash.split("?")[0].split("/");
  const lists = { jobs: jobList, campaigns: campaignList, series: seriesList, datasets: datasetList, new: submitView };
  const views = id ? { jobs: jobView, campaigns: campaignView, series: seriesView, new: submitView, like: likeView, use: datasetView } : lists;
  const view = el("div");
  fill(main, view);
  try {
    await (Object.hasOwn(views, kind) ? views[kind] : jobList)(view, signal, id && encodeURIComponent(id), fields);
  } catch (error) {
    if (!signal.aborted) showTrouble(error);
  }
}

async function start() {
  try {
    const { dashboard, user } = await get("about");
    // Behind a proxy the service may not know its own address.
    const href = dashboard?.endsWith(DASHBOARD) ? DASHBOARD : dashboard;
    Object.assign(document.querySelector("#dashboard"), { href, hidden: !/^https?:/.test(dashboard) });
    fill(document.querySelector("#user"), (session.user = user) ?? "administrator");
    nav.hidden = false;
    route();
  } catch (error) {
    if (error.status !== 401) showTrouble(error);
  }
}

async function signOut() {
  await request("session", { method: "DELETE" });
  otherTabs.postMessage("changed");
  signInView();
}

document.querySelector("#sign-out").onclick = () => signOut().catch(showTrouble);
otherTabs.onmessage = start;
addEventListener("signed-out", () => main.querySelector("[name=token]") || signInView());
addEventListener("hashchange", route);
addEventListener("changed", route);
start();
