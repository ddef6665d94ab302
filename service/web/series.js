// One series: a line for each input, and their middle slices on one grey scale.

import { get, poll } from "./api.js";
import { ASSESSED, assessedIn, groupHeading } from "./campaign.js";
import { ask, badge, brief, dim, el, fill, isActive, link, onChange, table } from "./dom.js";
import { furtherFiles } from "./further.js";

const percent = (share) => (share == null ? "" : `${(100 * share).toFixed(2)}%`);

function remarks({ error, stands_out, summary }) {
  const said = [error?.detail, stands_out && "It fits the recipe much worse than the others.", ...(summary?.warnings ?? [])];
  return said.filter(Boolean).map((text) => el("p", { className: error ? "problem" : "warning" }, text));
}

function line(member, assessed) {
  const { job, name, status, summary } = member;
  const figures = [summary?.penalty, brief(summary?.lambda), percent(summary?.fit?.residual), percent(summary?.fit?.unexplained)];
  return [link(`#/jobs/${job}`, name), badge(status), ...figures, ...assessed.map((name) => brief(summary?.assessment?.[name])), remarks(member)];
}

function memberTable(members) {
  const assessed = assessedIn(members);
  const header = ["Input", "Status", "Penalty", "λ", "Residual", "Not noise", ...assessed.map((name) => ASSESSED[name]), ""];
  return table(header, members.map((member) => line(member, assessed)));
}

function card({ job, name }, window) {
  const query = new URLSearchParams({ size: 256, ...(window && { low: window[0], high: window[1] }) });
  const picture = el("img", { className: "picture", loading: "lazy", alt: name, src: `v1/jobs/${job}/preview.png?${query}` });
  return el("div", { className: "member" }, link(`#/jobs/${job}`, picture), el("div", {}, name));
}

export function seriesView(view, signal, id) {
  const downloads = { table: `v1/series/${id}/table.csv`, report: `v1/series/${id}/report.html` };
  const extend = async (add) => {
    const more = furtherFiles({ signal, hasRoots: (await get("form/files", signal)).total > 0 });
    ask("Further inputs", more.list, "Add", async () => add({ inputs: await more.chosen() }));
  };
  const draw = onChange(({ members, window, ...state }) =>
    fill(
      view,
      groupHeading("series", state, downloads, extend),
      el("div", { className: "wide" }, memberTable(members)),
      el("h2", {}, "Middle slices"),
      window && dim(`Black to white is ${brief(window[0])} to ${brief(window[1])} in all.`),
      el("div", { className: "members" }, members.filter((member) => member.summary).map((member) => card(member, window))),
    ),
  );
  return poll(signal, 1, async () => {
    const series = await get(`series/${id}`, signal);
    draw(series);
    return isActive(series.status);
  });
}
