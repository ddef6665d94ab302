// The lists of jobs and of campaigns.

import { get, poll } from "./api.js";
import { badge, brief, dim, el, fill, link, onChange, pager, table, when } from "./dom.js";

const PAGE = 25;

function list(view, signal, kind, title, header, cells) {
  let offset = 0;
  const turn = (to) => {
    offset = to;
    look();
  };
  const draw = onChange((page) => {
    const rows = page[kind].map((item) => [
      link(`#/${kind}/${item.id}`, item.name ?? item.id),
      badge(item.status),
      ...cells(item),
      when(item.created),
    ]);
    const empty = dim(`No ${kind} yet. `, link("#/new", "Upload a file to begin."));
    fill(view, el("h1", {}, title), rows.length ? table(["Name", "Status", ...header, "Created"], rows) : empty, pager(offset, PAGE, page.total, turn));
  });
  const look = async () => draw(await get(`${kind}?members=false&limit=${PAGE}&offset=${offset}`, signal));
  return poll(signal, 1.5, look);
}

export const jobList = (view, signal) =>
  list(view, signal, "jobs", "Jobs", ["Operator", "Iterations", "λ", "Seconds"], (job) => [
    job.job.operator.type,
    job.iteration,
    brief(job.summary?.lambda),
    job.summary?.seconds.toFixed(1),
  ]);

export const tally = (counts) =>
  Object.entries(counts)
    .filter(([, count]) => count)
    .map(([status, count]) => `${count} ${status}`)
    .join(", ");

export const campaignList = (view, signal) =>
  list(view, signal, "campaigns", "Campaigns", ["Members"], (campaign) => [tally(campaign.counts)]);

export const seriesList = (view, signal) => list(view, signal, "series", "Series", ["Inputs"], (series) => [tally(series.counts)]);
