// Choosing an array for a job: a file to upload, a folder, or something under the service's data roots.

import { get, upload } from "./api.js";
import { button, choice, dim, el, fill, problem, row } from "./dom.js";
import { tar } from "./tar.js";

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

// `chosen()` gives a promise of the array as a job names it, or nothing. `known()` is what the service
// recognised. `onknown` is told that, and whether the user has just replaced the file. Each change sends the event `chosen`.
// Several files are one dataset, unless `onothers` takes all but the first.
export function arrayChooser(text, { signal, hasRoots, takesFolders, help = "", onknown = () => {}, onothers }) {
  const [state, listing] = [el("div", { role: "status" }), el("div")];
  let [found, known, arrayName, leaving] = [null, null, "", new AbortController()];
  const chosen = () => found?.then((array) => ({ ...array, ...(arrayName && { name: arrayName }) })) ?? null;

  function tell(now, isNew = false) {
    onknown((known = now), isNew);
    element.dispatchEvent(new Event("chosen", { bubbles: true }));
  }

  function picker({ shape, arrays }) {
    const names = Object.entries(arrays).map(([name, lengths]) => [name, `${name} (${lengths.join(" × ")})`]);
    if (names.length < 2 && !arrayName) return null;
    const options = { "": shape ? "its main array" : "choose one of its arrays", ...(arrayName && { [arrayName]: arrayName }), ...Object.fromEntries(names) };
    const select = choice(options, { ariaLabel: `Array for: ${text.replace(/ file$/, "")}`, onchange: () => (arrayName = select.value) });
    return Object.assign(select, { value: arrayName });
  }

  function take(find, isNew = true, name = "") {
    leaving.abort();
    leaving = new AbortController();
    const [own, remove] = [AbortSignal.any([signal, leaving.signal]), button("Remove", clear, "quiet")];
    fill(listing);
    arrayName = name;
    found = find(own).then(([array, recognised]) => {
      fill(state, row(el("span", {}, recognised.filename), picker(recognised), remove));
      tell(recognised);
      return array;
    });
    found.catch((error) => own.aborted || fill(state, problem(error), remove));
    tell(null, isNew);
  }

  function clear() {
    leaving.abort();
    [found, file.value] = [null, ""];
    fill(state);
    tell(null, true);
  }

  function send(name, body) {
    const [bar, words] = [el("progress", { max: 1, value: 0, ariaLabel: "Upload" }), el("span", {}, `Uploading ${name}…`)];
    const onprogress = (share) => {
      bar.value = share;
      fill(words, share < 1 ? `Uploading ${name}: ${Math.floor(100 * share)}%` : `Reading ${name}…`);
    };
    fill(state, row(bar, words));
    take((own) => upload(name, body, onprogress, own).then((known) => [{ dataset: known.id }, known]));
  }

  function sendAll(files) {
    if (files.length && onothers) onothers(files.slice(1).map(([, file]) => file));
    if (files.length === 1 || (files.length && onothers)) send(files[0][1].name, files[0][1]);
    else if (files.length) send(`${files[0][0].split("/")[0]}.tar`, tar(files));
  }

  function use({ name, source }) {
    fill(state, dim(`Reading ${name}…`));
    take(async (own) => [{ source }, await get(`form/recognised?${new URLSearchParams({ source })}`, own)]);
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
    const path = array.dataset ? `datasets/${array.dataset}` : `form/recognised?${new URLSearchParams(array)}`;
    const gone = (error) => Promise.reject(error.status === 404 ? new Error(`${text}: the upload has been removed. Choose the file again.`) : error);
    take(async (own) => [array, await get(path, own).catch(gone)], false, name);
  }

  return { element, keep, send, clear, chosen, isSet: () => Boolean(found), known: () => known, focus: () => file.focus() };
}
