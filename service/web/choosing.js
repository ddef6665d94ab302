// Choosing an array for a job: a file to upload, a folder, or something under the service's data roots.

import { get, upload } from "./api.js";
import { dim, el, fill, problem, row } from "./dom.js";
import { tar } from "./tar.js";

const button = (text, onclick, className = "") => el("button", { type: "button", onclick, className }, text);

async function filesUnder(entry) {
  if (entry.isFile) return [[entry.fullPath.slice(1), await new Promise((...settle) => entry.file(...settle))]];
  const [reader, found] = [entry.createReader(), []];
  for (let batch; (batch = await new Promise((...settle) => reader.readEntries(...settle))).length; ) {
    found.push(...(await Promise.all(batch.map(filesUnder))).flat());
  }
  return found;
}

function browser(place, signal, choose) {
  async function open(trail, containing = "") {
    const folder = trail.at(-1)?.source ?? "";
    try {
      const { items, total } = await get(`form/files?${new URLSearchParams({ folder, containing })}`, signal);
      const item = (one) => el("li", {}, button(one.is_folder ? `${one.name}/` : one.name, () => (one.is_folder ? open([...trail, one]) : choose(one)), "quiet"));
      const filter = el("input", { type: "search", value: containing, placeholder: "Names that contain…", ariaLabel: "Names that contain" });
      filter.onkeydown = (event) => event.key === "Enter" && (event.preventDefault(), open(trail, filter.value));
      const tools = folder && row(button("Up", () => open(trail.slice(0, -1))), button("Use this folder", () => choose(trail.at(-1))), filter);
      const more = total > items.length && dim(`These are the first ${items.length} of ${total}.`);
      fill(place, el("div", { className: "browser" }, dim(folder || "The service's data roots"), tools, el("ul", {}, items.map(item)), more, button("Close", () => fill(place))));
      (place.querySelector("ul button") ?? place.querySelector("button")).focus();
    } catch (error) {
      fill(place, problem(error));
    }
  }
  return open([]);
}

// `chosen()` gives a promise of the array as a job names it, or nothing. `onknown` is told what the service recognised.
// Several files are one dataset, unless `onothers` takes all but the first.
export function arrayChooser(text, { signal, hasRoots, takesFolders, help = "", onknown = () => {}, onothers }) {
  const [state, listing] = [el("div", { role: "status" }), el("div")];
  let [chosen, leaving] = [null, new AbortController()];

  function take(name, find) {
    leaving.abort();
    leaving = new AbortController();
    const own = AbortSignal.any([signal, leaving.signal]);
    fill(listing);
    chosen = find(own).then(([array, known]) => {
      fill(state, row(el("span", {}, name), button("Remove", clear, "quiet")));
      onknown(known, name);
      return array;
    });
    chosen.catch((error) => own.aborted || fill(state, problem(error)));
  }

  function clear() {
    [chosen, file.value] = [null, ""];
    fill(state);
    onknown(null, "");
  }

  function send(name, body) {
    const [bar, words] = [el("progress", { max: 1, value: 0, ariaLabel: "Upload" }), el("span", {}, `Uploading ${name}…`)];
    const onprogress = (share) => {
      bar.value = share;
      fill(words, share < 1 ? `Uploading ${name}: ${Math.floor(100 * share)}%` : `Reading ${name}…`);
    };
    fill(state, row(bar, words));
    take(name, (own) => upload(name, body, onprogress, own).then((known) => [{ dataset: known.id }, known]));
  }

  function sendAll(files) {
    if (files.length && onothers) onothers(files.slice(1).map(([, file]) => file));
    if (files.length === 1 || (files.length && onothers)) send(files[0][1].name, files[0][1]);
    else if (files.length) send(`${files[0][0].split("/")[0]}.tar`, tar(files));
  }

  function use({ name, source }) {
    fill(state, dim(`Reading ${name}…`));
    take(name, async (own) => [{ source }, await get(`form/recognised?${new URLSearchParams({ source })}`, own)]);
  }

  const picked = ({ target }) => sendAll(Array.from(target.files, (one) => [one.webkitRelativePath || one.name, one]));
  const file = el("input", { type: "file", multiple: true, title: help, ariaLabel: text, onchange: picked });
  const folder = el("input", { type: "file", webkitdirectory: true, hidden: true, onchange: picked });
  const ways = row(file, takesFolders && button("Folder…", () => folder.click()), hasRoots && button("On the service…", () => browser(listing, signal, use)));
  const element = el("div", { className: "field" }, el("span", {}, text), el("div", { className: takesFolders ? "drop" : "" }, ways, takesFolders && [folder, el("small", {}, "Or drop a file or a folder here.")], listing, state));
  element.ondragover = (event) => event.preventDefault();
  element.ondrop = async (event) => {
    event.preventDefault();
    const items = Array.from(event.dataTransfer.items).filter((item) => item.kind === "file");
    const lists = items.map((item) => [item.webkitGetAsEntry(), item.getAsFile()]).map(([entry, one]) => (entry ? filesUnder(entry) : [[one.name, one]]));
    await Promise.all(lists).then((found) => sendAll(found.flat()), (error) => fill(state, problem(error)));
  };

  // For a job that is edited, whose arrays the service has already.
  function keep({ name, ...array }) {
    const find = (own) => get(array.dataset ? `datasets/${array.dataset}` : `form/recognised?${new URLSearchParams(array)}`, own);
    find(signal).then(
      (known) => take(known.filename, async () => [{ ...array, ...(name && !takesFolders && { name }) }, known]),
      (error) => fill(state, problem(error)),
    );
  }

  return { element, keep, send, chosen: () => chosen, focus: () => file.focus() };
}
