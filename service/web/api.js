// Requests to the service. Pictures and downloads are plain links, which the cookie from `signIn` lets through.

import { showTrouble } from "./dom.js";

export const hasToken = () => Boolean(sessionStorage.getItem("token"));

export async function request(path, options = {}) {
  const headers = { Authorization: `Bearer ${sessionStorage.getItem("token")}` };
  const response = await fetch(`v1/${path}`, { ...options, headers });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({ detail: `The service answered ${response.status}.` }));
  throw Object.assign(new Error(problem.detail), { status: response.status });
}

export const get = async (path, signal) => (await request(path, { signal })).json();
export const post = async (path, body) => (await request(path, { method: "POST", body: JSON.stringify(body) })).json();

export async function upload(file) {
  return (await request(`datasets?filename=${encodeURIComponent(file.name)}`, { method: "POST", body: file })).json();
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
