// The lists of jobs, campaigns, series and datasets. The search, the order and the page are in the address.

import { get, latest, poll } from "./api.js";
import { badge, brief, choice, dim, el, fill, link, onChange, pager, row, STATUSES, table, when } from "./dom.js";
import { maker, mayChange, removeButton, shareButton } from "./sharing.js";

const PAGE = 25;
const ORDERS = { "": "newest first", oldest: "oldest first", name: "by name" };

function bytes(count) {
  const power = Math.min(Math.floor(Math.log10(count || 1) / 3), 4);
  return `${Number((count / 1000 ** power).toPrecision(3))} ${["bytes", "kB", "MB", "GB", "TB"][power]}`;
}

function list(view, signal, kind, title, header, cells, above) {
  const wanted = Object.fromEntries(new URLSearchParams(location.hash.split("?")[1]));
  const offset = () => (Math.max(parseInt(wanted.page) || 1, 1) - 1) * PAGE;
  const given = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value));
  const set = (changes) => {
    Object.assign(wanted, { page: "" }, changes);
    history.replaceState(null, "", `#/${kind}?${given(wanted)}`);
    reload();
  };
  const turn = (to) => set({ page: to ? to / PAGE + 1 : "" });
  const control = (name, input) => Object.assign(input, { value: wanted[name] ?? "", oninput: () => set({ [name]: input.value }) });
  const controls = [
    control("search", el("input", { type: "search", ariaLabel: "Search", placeholder: "Search", maxLength: 200 })),
    kind === "jobs" && control("status", choice({ "": "any status", ...STATUSES }, { ariaLabel: "Status" })),
    control("sort", choice(ORDERS, { ariaLabel: "Order" })),
  ];
  const rows = el("div");
  const draw = onChange(({ items, total, isFiltered, from }) => {
    const empty = isFiltered ? dim(`No ${kind} match.`) : dim(`No ${kind} yet. `, link("#/new", "Upload a file to begin."));
    fill(rows, total ? table(header, items.map(cells)) : empty, pager(from, PAGE, total, turn));
  });

  async function look() {
    const [{ search, status, sort }, from, before] = [wanted, offset(), location.hash];
    const { [kind]: items, total } = await get(`${kind}?members=false&${given({ search, status, sort, limit: PAGE, offset: from })}`, signal);
    if (before !== location.hash) return;
    if (total && !items.length) turn(Math.floor((total - 1) / PAGE) * PAGE);
    else draw({ items, total, isFiltered: Boolean(search || status), from });
  }

  const reload = latest(signal, look);
  fill(view, row(el("h1", {}, title), el("span", { className: "spacer" }), controls), above, rows);
  return poll(signal, 1.5, look);
}

const named = (kind, item) => [[link(`#/${kind}/${item.id}`, item.name ?? item.id), " ", maker(item)], badge(item.status, item.counts)];

export const jobList = (view, signal) =>
  list(view, signal, "jobs", "Jobs", ["Name", "Status", "Operator", "Iterations", "λ", "Seconds", "Created"], (job) => [
    ...named("jobs", job),
    job.job.operator.type,
    job.iteration,
    brief(job.summary?.lambda),
    job.summary?.seconds.toFixed(1),
    when(job.created),
  ]);

export const tally = (counts) =>
  Object.entries(counts)
    .filter(([, count]) => count)
    .map(([status, count]) => `${count} ${STATUSES[status]}`)
    .join(", ");

const groupList = (kind, title, members) => (view, signal) =>
  list(view, signal, kind, title, ["Name", "Status", members, "Created"], (group) => [...named(kind, group), tally(group.counts), when(group.created)]);

export const campaignList = groupList("campaigns", "Campaigns", "Members");
export const seriesList = groupList("series", "Series", "Inputs");

export async function datasetList(view, signal) {
  const { stored, quota } = await get("about", signal);
  const usage = dim(`Your datasets and results take ${bytes(stored)}`, quota === null ? "." : [` of ${bytes(quota)}. `, el("meter", { max: quota, value: stored, ariaLabel: "Storage" })]);
  const cells = (one) => [
    [one.filename, " ", maker(one)],
    bytes(one.bytes),
    one.shape?.join(" × "),
    when(one.created),
    one.expires ? `until ${new Date(one.expires).toLocaleDateString()}, if unused` : "in use",
    row(link(`#/use/${one.id}`, "Use"), mayChange(one) && [shareButton("datasets", one), removeButton("datasets", one, "Remove this dataset? Its results stay.")]),
  ];
  return list(view, signal, "datasets", "Datasets", ["File", "Size", "Shape", "Created", "Kept", ""], cells, usage);
}
