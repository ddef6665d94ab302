// Requests to the service. Pictures and downloads are plain links, which the cookie from `signIn` lets through.

import { showTrouble } from "./dom.js";

export const hasToken = () => Boolean(sessionStorage.getItem("token"));

const authorization = () => `Bearer ${sessionStorage.getItem("token")}`;
const refusal = (problem, status) => Object.assign(new Error(problem?.detail ?? `The service answered ${status}.`), { status });

export async function request(path, options = {}) {
  const response = await fetch(`v1/${path}`, { ...options, headers: { Authorization: authorization() } });
  if (response.ok) return response;
  throw refusal(await response.json().catch(() => null), response.status);
}

export const get = async (path, signal) => (await request(path, { signal })).json();
export const post = async (path, body) => (await request(path, { method: "POST", body: JSON.stringify(body) })).json();

// `fetch` cannot tell how much of a body has gone.
export function upload(name, body, onprogress, signal) {
  return new Promise((resolve, reject) => {
    const sending = Object.assign(new XMLHttpRequest(), { responseType: "json" });
    sending.open("POST", `v1/datasets?filename=${encodeURIComponent(name)}`);
    sending.setRequestHeader("Authorization", authorization());
    sending.upload.onprogress = (event) => onprogress(event.loaded / (event.total || 1));
    sending.onload = () => (sending.status < 300 ? resolve(sending.response) : reject(refusal(sending.response, sending.status)));
    sending.onerror = sending.onabort = () => reject(new Error("The upload broke off. Choose the file again."));
    signal.addEventListener("abort", () => sending.abort());
    sending.send(body);
  });
}

export async function signIn(token = sessionStorage.getItem("token")) {
  sessionStorage.setItem("token", token);
  await request("session", { method: "POST" });
}

export async function signOut() {
  await request("session", { method: "DELETE" }).catch(() => {});
  sessionStorage.removeItem("token");
}

// Call `look` until it returns false or the view is left. A service that restarts is waited for.
export async function poll(signal, seconds, look) {
  for (let failing = false; !signal.aborted; await new Promise((wake) => setTimeout(wake, seconds * 1000))) {
    try {
      const again = await look();
      if (failing) showTrouble(null);
      failing = false;
      if (again === false) return;
    } catch (error) {
      if (signal.aborted) return;
      if (error.status < 500) throw error;
      failing = true;
      showTrouble(error.status ? error : new Error("The service does not answer. Trying again…"));
    }
  }
}

// For requests that follow the hand: one is under way at a time, and the newest wish is met after it.
export function latest(signal, load) {
  let [busy, stale] = [false, false];
  return async () => {
    stale = true;
    if (busy) return;
    busy = true;
    try {
      while (stale && !signal.aborted) {
        stale = false;
        await load();
      }
    } catch (error) {
      if (!signal.aborted) showTrouble(error);
    }
    busy = false;
  };
}
