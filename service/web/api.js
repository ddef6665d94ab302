// Requests to the service. A browser is signed in while it holds the service's cookie, which all its tabs share.

import { showTrouble } from "./dom.js";

const PIECE = 2 ** 25; // bytes. A larger upload goes in such pieces, and resumes after a break.
const RETRIES = 60; // of one piece, a second apart

export const usualHeaders = { "X-Requested-With": "flexrecon" }; // which no other site can send

const pause = (seconds) => new Promise((wake) => setTimeout(wake, seconds * 1000));

function refusal(problem, status) {
  if (status === 401) dispatchEvent(new Event("signed-out"));
  return Object.assign(new Error(problem?.detail ?? `The service answered ${status}.`), { status, fields: problem?.errors ?? [] });
}

export async function request(path, options = {}) {
  const response = await fetch(`v1/${path}`, { headers: usualHeaders, ...options });
  if (response.ok) return response;
  throw refusal(await response.json().catch(() => null), response.status);
}

export const get = async (path, signal) => (await request(path, { signal })).json();
export const post = async (path, body) => (await request(path, { method: "POST", body: JSON.stringify(body) })).json();

// `fetch` cannot tell how much of a body has gone.
function send(method, path, body, onsent, signal) {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const sending = Object.assign(new XMLHttpRequest(), { responseType: "json" });
    sending.open(method, `v1/${path}`);
    Object.entries(usualHeaders).forEach((header) => sending.setRequestHeader(...header));
    sending.upload.onprogress = (event) => onsent(event.loaded);
    sending.onload = () => (sending.status < 300 ? resolve(sending.response) : reject(refusal(sending.response, sending.status)));
    sending.onerror = sending.onabort = () => reject(new Error("The upload broke off. Choose the file again."));
    signal.addEventListener("abort", () => sending.abort());
    sending.send(body);
  });
}

// The same file gets the same key again, so that it goes on where it was. A packed folder has no date, and begins anew.
function keyOf(name, { size, lastModified }) {
  const fresh = crypto.getRandomValues(new Uint32Array(4)).join("-");
  if (!lastModified) return fresh;
  const file = `upload ${name} ${size} ${lastModified}`;
  return sessionStorage[file] ?? (sessionStorage[file] = fresh);
}

export async function upload(name, body, onprogress, signal) {
  const [filename, after] = [`filename=${encodeURIComponent(name)}`, (offset) => (sent) => onprogress((offset + sent) / (body.size || 1))];
  if (body.size <= PIECE) return send("POST", `datasets?${filename}`, body, after(0), signal);
  const path = `uploads/${keyOf(name, body)}`;
  for (let failures = 0; ; ) {
    try {
      const { received } = await get(path, signal);
      if (received >= body.size) break;
      await send("PUT", `${path}?offset=${received}`, body.slice(received, received + PIECE), after(received), signal);
      failures = 0;
    } catch (error) {
      if (signal.aborted || error.status < 502 || ++failures > RETRIES) throw error;
      await pause(1);
    }
  }
  return send("POST", `${path}?${filename}&size=${body.size}`, null, () => {}, signal);
}

// Call `look` until it returns false or the view is left. A service that restarts is waited for.
export async function poll(signal, seconds, look) {
  for (let failing = false; !signal.aborted; await pause(seconds)) {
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
