// The lists of basins, gauges and messages, and the search across them and the towns.

import { byId, html, named, show } from "../dom.js";
import { chanceText, markOf, stateText, totalText } from "../levels.js";
import { go } from "../link.js";
import { lookAt, reveal, towns } from "../map/stage.js";
import { gaugeKey } from "../scene.js";
import { search } from "../search.js";
import { HOUR, dayAndTime, hourFrom, hourOf, ms, period } from "../time.js";
import { capital, count, joined, mm, place, words } from "../words.js";
import { pause } from "./timeline.js";

const PAGE = 25; // rows
let shown = null;
let tab = "basins";
let length = PAGE;

async function choose(changes, look) {
  const drawn = go({ basin: "", gauge: null, cell: null, ...changes });
  look();
  await drawn;
  byId("detail").scrollIntoView({ block: "nearest" });
}

function row({ key, kind = "", current = false, onclick }, mark, name, notes, ...figures) {
  return html("li", {},
    html("button", { class: kind, "data-key": key, "aria-current": current, onclick },
      mark,
      html("span", {}, named(name), notes),
      html("span", { class: "figures" }, figures)));
}

function basinRow(basin) {
  const { name, level, total, missing, hours, chance } = basin;
  const onclick = () => choose({ basin: name }, () => reveal(basin));
  return row({ key: `basin ${name}`, kind: level, current: name === shown.basin?.name, onclick },
    markOf(level),
    name,
    [html("small", { class: "level" }, stateText(basin)), chance !== null && html("small", { class: "odds" }, chanceText(basin))],
    total === null ? "–" : [html("span", { class: "total" }, totalText(total, missing)), html("small", {}, `in ${hours} h`)]);
}

function gaugeRow(gauge) {
  const [key, { name, station, fault, rain_mm }] = [gaugeKey(gauge), gauge];
  const onclick = () => choose({ gauge: key }, () => lookAt(gauge));
  return row({ key: `gauge ${key}`, kind: fault ? "fault" : "none", current: key === shown.view.gauge, onclick },
    html("span", { class: "mark", "aria-hidden": true }, fault ? "✕" : "○"),
    name || station,
    html("small", { class: "level" }, fault ? `Left out: ${words(fault)}` : rain_mm === null ? "No report" : "Gauge"),
    rain_mm === null ? "–" : html("span", { class: "total" }, mm(rain_mm)));
}

function townRow(town) {
  const onclick = () => choose({ cell: [town.lat, town.lon] }, () => lookAt(town));
  return row({ key: `town ${place(town)}`, kind: "none", onclick },
    html("span", { class: "mark", "aria-hidden": true }, "•"), town.name, html("small", {}, `Town, ${place(town)}`));
}

/** Goes to the rain in the hour or frame that the message was judged on. */
function visit({ basin, as_of }) {
  const found = shown.basins.all.find(({ name }) => name === basin);
  const time = ms(as_of) % HOUR ? ms(as_of) - 60e3 : hourOf(ms(as_of) - 1);
  pause();
  choose({ basin, time, layer: null }, () => found && reveal(found));
}

function messageRow(message) {
  const { identifier, basin, event, change, severity, sent } = message;
  const isOver = ["ended", "cancelled"].includes(change);
  const level = isOver ? "none" : event === "rain" ? severity : event;
  const subject = event === "no_data" ? "no-data notice" : `${isOver ? "" : severity} ${event === "rain" ? "alert" : event}`;
  return row({ key: identifier, kind: level, onclick: () => visit(message) },
    markOf(level), basin, html("small", {}, `${capital(subject.trim())} ${change}`), html("small", {}, dayAndTime(sent)));
}

function basinTab({ basins: { list, board } }) {
  if (!list.length) return { about: "None yet. Basins given with --basins FILE appear with the first hour of rain." };
  const having = (event) => board.standing.filter((each) => each.event === event).length;
  const blind = list.filter(({ isBlind }) => isBlind).length;
  return {
    tally: joined(
      `${count(having("rain"))} of ${count(list.length)} under alert`,
      having("watch") && `${count(having("watch"))} under watch`,
      blind && `${count(blind)} with no data`),
    about: board.start && (board.held ? `Totals up to ${dayAndTime(ms(board.start) + HOUR)}` : "The basins' rain of this hour is not held."),
    items: list,
    draw: basinRow,
  };
}

function gaugeTab({ gauges: { gauges, start, scores } }) {
  const reporting = gauges.filter(({ rain_mm }) => rain_mm !== null).length;
  const errors = Object.entries(scores).map(([region, found]) => {
    const [raw, corrected] = ["raw", "corrected"].map((kind) =>
      found.find(({ estimate, period, pairs }) => estimate === kind && period === "hour" && pairs > 0));
    return raw && corrected && `${region} Hourly leave-one-out RMSE: ${raw.rmse.toFixed(2)} mm raw, ${corrected.rmse.toFixed(2)} corrected.`;
  });
  return {
    tally: `${count(reporting)} of ${count(gauges.length)} reported · ${count(gauges.filter(({ fault }) => fault).length)} left out`,
    about: [start && `${period(hourFrom(start))}.`, ...errors].filter(Boolean).join(" "),
    items: gauges.toSorted((a, b) => Boolean(b.fault) - Boolean(a.fault) || (b.rain_mm ?? -1) - (a.rain_mm ?? -1)),
    draw: gaugeRow,
  };
}

const messageTab = ({ messages }) =>
  ({ about: messages.length ? "The newest first" : "None yet.", items: messages, draw: messageRow });

async function matches(text) {
  const places = await towns();
  const candidates = [
    ...shown.basins.list.map((basin) => [basinRow, basin, basin.name]),
    ...shown.gauges.gauges.map((gauge) => [gaugeRow, gauge, gauge.name, gauge.station]),
  ];
  const items = [
    ...search(text, candidates, (each) => each.slice(2)),
    ...search(text, places, ({ name }) => [name]).map((town) => [townRow, town]),
  ];
  return {
    tally: items.length ? `${count(items.length)} found` : `Nothing matches “${text}”.`,
    about: items.length ? basinTab(shown).about : "",
    items,
    draw: ([draw, item]) => draw(item),
  };
}

async function list() {
  const text = byId("search").value.trim();
  const found = text && (await matches(text));
  if (text !== byId("search").value.trim()) return;
  const tabs = { basins: basinTab, ...(shown.gauges.gauges.length && { gauges: gaugeTab }), messages: messageTab };
  const { tally, about, items = [], draw } = found || (tabs[tab] ?? basinTab)(shown);
  show(byId("tabs"), Object.keys(tabs).map((name) =>
    html("button", { "data-key": name, "aria-pressed": !text && name === tab, onclick: () => restart(name) }, capital(name))));
  show(byId("tally"), tally);
  show(byId("about"), about);
  show(byId("rows"), items.slice(0, length).map((item) => draw(item)));
  byId("more").hidden = items.length <= length;
  byId("more").textContent = `Show more of the other ${count(items.length - length)}`;
}

function restart(name) {
  if (name) [tab, byId("search").value] = [name, ""];
  length = PAGE;
  return shown && list();
}

export function showLists(scene) {
  shown = scene;
  return list();
}

byId("search").oninput = () => restart();
byId("search").onkeydown = async ({ key }) => {
  if (key !== "Enter") return;
  await restart();
  byId("rows").querySelector("button")?.click();
};
byId("more").onclick = async () => {
  const first = length;
  length += 4 * PAGE;
  await list();
  byId("rows").children[first]?.firstChild.focus();
};
