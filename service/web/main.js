// Signing in, and choosing the view from the address.

import { get, hasToken, signIn, signOut } from "./api.js";
import { campaignView } from "./campaign.js";
import { dim, el, fill, showTrouble } from "./dom.js";
import { jobView } from "./job.js";
import { campaignList, jobList, seriesList } from "./lists.js";
import { seriesView } from "./series.js";
import { likeView, submitView } from "./submit.js";

const main = document.querySelector("main");
const nav = document.querySelector("nav");
let leaving = new AbortController();

function signInView() {
  const token = el("input", { type: "password", name: "token", required: true, autocomplete: "current-password" });
  const onsubmit = (event) => {
    event.preventDefault();
    start(token.value.trim());
  };
  nav.hidden = true;
  fill(
    main,
    el("h1", {}, "Sign in"),
    dim("Use the token that flexrecon serve printed when it started, or the value of FLEXRECON_TOKEN."),
    el("form", { onsubmit }, el("label", {}, "Token", token), el("button", { className: "main" }, "Sign in")),
  );
  token.focus();
}

async function route() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  showTrouble(null);
  if (!hasToken()) return signInView();
  const [, kind, id, fields] = location.hash.split("/");
  const views = { new: submitView, like: likeView, campaigns: id ? campaignView : campaignList, series: id ? seriesView : seriesList, jobs: id ? jobView : jobList };
  const view = el("div");
  fill(main, view);
  try {
    await (Object.hasOwn(views, kind) ? views[kind] : jobList)(view, signal, id && encodeURIComponent(id), fields);
  } catch (error) {
    if (!signal.aborted) showTrouble(error);
  }
}

async function start(token) {
  try {
    await signIn(token);
    const { dashboard } = await get("about");
    Object.assign(document.querySelector("#dashboard"), { href: dashboard, hidden: !/^https?:/.test(dashboard) });
    nav.hidden = false;
    route();
  } catch (error) {
    await signOut();
    signInView();
    showTrouble(error.status === 401 ? new Error("That is not this service's token.") : error);
  }
}

document.querySelector("#sign-out").onclick = () => signOut().then(route);
addEventListener("hashchange", route);
hasToken() ? start() : route();
