// One campaign: its members as thumbnails, their scores, and two of them side by side.

import { get, poll, post } from "./api.js";
import { sideBySide } from "./compare.js";
import { action, ask, badge, brief, choice, dim, el, fill, isActive, link, onChange, pager, row, showTrouble, words } from "./dom.js";
import { tally } from "./lists.js";
import { scatter } from "./plot.js";
import { maker, mayChange, removeButton, shareButton } from "./sharing.js";
import { sweep } from "./sweep.js";

const PAGE = 48;

export const ASSESSED = { noise: "Noise", resolution: "Resolution", smallest_feature: "Smallest feature", faintest_source: "Faintest source" };
export const assessedIn = (members) => Object.keys(ASSESSED).filter((name) => members.some((member) => member.summary?.assessment?.[name] != null));

const settingsOf = (member, except) => Object.entries(member.parameters).filter(([name]) => name !== except).map(([name, value]) => `${name} = ${brief(value)}`).join(", ");

function ordered(members, key) {
  const value = (member) => (key === "rank" ? member.rank : member.parameters[key]) ?? Infinity;
  const compare = (a, b) => (typeof a === "number" && typeof b === "number" ? a - b || 0 : brief(a).localeCompare(brief(b)));
  return members.toSorted((a, b) => compare(value(a), value(b)));
}

// Of a campaign or a series. `downloads` are addresses by their words, and `extend` asks for more members.
export function groupHeading(kind, group, downloads, extend) {
  const [{ id, name, status, counts }, path] = [group, `${kind}/${group.id}`];
  const changing = [
    isActive(status) && action("Cancel", () => post(`${path}/cancel`)),
    !isActive(status) && counts.failed + counts.dismissed > 0 && action("Retry the unfinished", () => post(`${path}/retry`).then(() => dispatchEvent(new Event("changed")))),
    action("Add more…", async () => extend((more) => post(`${path}/extend`, more))),
    shareButton(kind, group),
    removeButton(kind, group, "Remove it with all its jobs and their results?"),
  ];
  return [
    row(el("h1", {}, name ?? id), badge(status, counts), maker(group), el("span", { className: "spacer" }), mayChange(group) && changing),
    row(tally(counts), el("span", { className: "spacer" }), "Download:", Object.entries(downloads).map(([text, address]) => link(address, text))),
  ];
}

export async function campaignView(view, signal, id) {
  let campaign = await get(`campaigns/${id}`, signal);
  let [offset, compared] = [0, []];
  const names = Object.fromEntries(campaign.members.flatMap((member) => Object.keys(member.parameters)).map((name) => [name, name]));
  const [top, scores, comparison, grid] = Array.from({ length: 4 }, () => el("div"));
  const against = choice(names, { onchange: drawScores });
  const order = choice({ rank: "rank", ...names }, { onchange: () => turn(0) });
  const scoreOf = (member) => member.rank && `#${member.rank}: ${words(campaign.score)} ${brief(member.summary[campaign.score])}`;

  function drawScores() {
    const ranked = campaign.members.filter((member) => member.rank && against.value in member.parameters);
    const points = ranked.map((member) => [member.parameters[against.value], member.summary[campaign.score], settingsOf(member, against.value)]);
    fill(scores, points.length ? scatter(words(campaign.score), against.value, points) : dim("No member has a score yet."));
  }

  async function compare(members) {
    compared = members.length > 2 ? [ordered(members.slice(0, -1), "rank")[0], members.at(-1)] : members; // the better one stays
    drawMembers();
    const jobs = compared.map((m) => ({ id: m.job, shape: m.summary.shape, caption: el("small", {}, scoreOf(m), el("br"), settingsOf(m)) }));
    const shown = jobs.length === 2 ? await sideBySide(jobs, signal) : dim("Tick two members to compare them.");
    if (members.at(-1) === compared.at(-1)) fill(comparison, shown);
  }

  function card(member) {
    const others = () => compared.filter((other) => other.job !== member.job);
    const onchange = (event) => compare(event.target.checked ? [...others(), member] : others()).catch(showTrouble);
    const picture = member.summary
      ? el("img", { className: "picture", loading: "lazy", alt: settingsOf(member), src: `v1/jobs/${member.job}/preview.png?size=256` })
      : el("div", { className: "blank" }, badge(member.status));
    return el(
      "div",
      { className: member.rank === 1 ? "member best" : "member", title: member.error?.detail ?? "" },
      link(`#/jobs/${member.job}`, picture),
      el("div", {}, settingsOf(member)),
      el("div", { className: "dim" }, scoreOf(member) || member.status),
      assessedIn([member]).map((name) => el("div", { className: "dim" }, `${words(name)} ${brief(member.summary.assessment[name])}`)),
      member.summary && el("label", {}, el("input", { type: "checkbox", checked: others().length < compared.length, onchange }), " compare"),
    );
  }

  const drawPage = onChange(({ page, total }) => fill(grid, el("div", { className: "members" }, page.map(card)), pager(offset, PAGE, total, turn)));

  function drawMembers() {
    const page = ordered(campaign.members, order.value).slice(offset, offset + PAGE);
    drawPage({ page, total: campaign.members.length, ticked: compared.map((member) => member.job) });
  }

  function turn(to) {
    offset = to;
    drawMembers();
  }

  const titled = (title, text, control) => row(el("h2", {}, title), el("span", { className: "spacer" }), control && el("label", {}, text, control));
  const pair = [el("div", {}, titled("Score", "Against ", against), scores), el("div", {}, titled("Side by side"), comparison)];
  fill(view, top, el("div", { className: "pair" }, pair), titled("Members", "Sort by ", order), grid);
  const exported = (format) => `v1/campaigns/${id}/export?format=${format}`;
  const downloads = { table: exported("csv"), Zarr: exported("zarr"), "contact sheet": exported("png") };
  const extend = (add) => {
    const more = sweep(names, "choose a field");
    ask("Further values", [dim("The other fields keep the values that they have."), more.element], "Add", async () => add({ grid: more.grid() ?? {} }));
  };
  const drawTop = onChange((state) => fill(top, groupHeading("campaigns", state, downloads, extend)));
  await compare([]);
  await poll(signal, 1 + campaign.members.length / 500, async () => {
    const { members, ...state } = (campaign = await get(`campaigns/${id}`, signal));
    drawTop(state);
    drawScores();
    drawMembers();
    if (!isActive(state.status) && !compared.length) await compare(ordered(members.filter((m) => m.rank), "rank").slice(0, 2));
    return isActive(state.status);
  });
}
