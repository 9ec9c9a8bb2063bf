// One basin: its rain against its thresholds, its outlook, and its messages.

import { byId, foldout, html, show } from "../dom.js";
import { SEVERITIES, markOf, stateText, totalText } from "../levels.js";
import { go } from "../link.js";
import { HOUR, dayAndTime, hourFrom, ms, period } from "../time.js";
import { capital, depth, joined, mm, percent } from "../words.js";
import { chart, chartKey } from "./chart.js";
import { facts, heading, series } from "./parts.js";

const HOURS_CHARTED = 24; // before the hour shown, unless the total is longer
const LEADS = [0, 1, 3, 6]; // hours
let chosen = {}; // { name, duration } once a duration is chosen

/** Null if every hour of it is missing. */
function totalOf({ totals_mm, missing_hours, rain_mm }, duration) {
  const isUnknown = missing_hours[duration] >= duration && rain_mm === null && !totals_mm[duration];
  return isUnknown ? null : totals_mm[duration];
}

/** An alert's own duration, or else the one whose threshold the chance is mostly of reaching. */
function durationOf({ standing, hours, chance, chanceOf, record, outlook }) {
  if (standing.rain || !chance || !outlook) return hours;
  const likely = outlook.quantiles.indexOf(0.75);
  const nearness = (duration) =>
    Math.max(...outlook.totals_mm[duration].map((fan) => fan[likely])) / record.thresholds_mm[duration][chanceOf];
  return Object.keys(outlook.totals_mm).map(Number).reduce((best, each) => (nearness(each) > nearness(best) ? each : best));
}

function subtitle(basin) {
  const { severity_since, onset } = basin.standing.rain ?? basin.standing.watch ?? {};
  return html("small", { class: `level ${basin.level}` },
    stateText(basin, severity_since && ` since ${dayAndTime(severity_since)}`),
    ms(onset) < ms(severity_since) && html("small", {}, `First raised ${dayAndTime(onset)}`));
}

/** The hours that are held, and then those of the outlook that have yet to come. */
function rowsOf({ record, outlook }, duration) {
  const past = record.hours.map((hour) => ({
    ...hour,
    ...hourFrom(hour.start),
    kind: "estimate",
    total_mm: totalOf(hour, duration),
    total_hours: duration,
    missing_hours: hour.missing_hours[duration],
  }));
  const named = (prefix, values) =>
    Object.fromEntries(outlook.quantiles.map((share, n) => [`${prefix}_p${100 * share}_mm`, values[n]]));
  const ahead = (outlook?.rain_mm ?? []).map((quantiles, n) => ({
    ...hourFrom(ms(outlook.time) + n * HOUR),
    ...named("rain", quantiles),
    ...named("total", outlook.totals_mm[duration][n + 1]),
    kind: "forecast",
    total_hours: duration,
  }));
  return [past, ahead];
}

function basinChart(basin, duration, [past, ahead], start) {
  const { name, record, outlook } = basin;
  const shown = start ?? past.at(-1).start;
  const near = past.filter((row) => row.start > shown - Math.max(HOURS_CHARTED, duration) * HOUR && row.start <= shown + 6 * HOUR);
  if (!near.length) return null;
  const toCome = ahead.filter((row) => row.start > past.at(-1).start && row.rain_p50_mm !== null);
  const fan = (outlook?.totals_mm[duration] ?? [])
    .map((quantiles, n) => ({ time: ms(outlook.time) + n * HOUR, quantiles }))
    .filter(({ quantiles }) => !quantiles.includes(null));
  return [
    chart({
      title: `Rain over ${name}, against its ${duration}-hour thresholds`,
      bars: [
        ...near.map((row) => ({ ...row, value: row.rain_mm, kind: "" })),
        ...toCome.map((row) => ({ ...row, value: row.rain_p50_mm, range: [row.rain_p5_mm, row.rain_p95_mm] })),
      ],
      lines: { total: near.map((row) => ({ ...row, value: row.total_mm })) },
      fan,
      limits: Object.entries(record.thresholds_mm[duration]).map(([level, value]) =>
        ({ value, level, label: `${capital(level)} ${value}` })),
      cursor: start && near.find((row) => row.start === start),
    }),
    chartKey({
      bar: "mm each hour",
      total: `${duration}-hour total`,
      fan: fan.length && `50% and 90% of ${outlook.members} members`,
      gap: near.some(({ rain_mm }) => rain_mm === null) && "no data",
    }),
  ];
}

function hourFacts(hour, duration, outlook, clock) {
  const { rain_mm, error_mm, coverage, nowcast_mm, nowcast_hours, wetness_mm, overpass_age_hours: age } = hour;
  const [total, missing] = [totalOf(hour, duration), hour.missing_hours[duration]];
  const withError = (value, error) => (value === null || error == null ? mm(value) : `${depth(value)} ± ${mm(error)}`);
  const isProvisional = hour.provisional_until && (!clock || ms(clock) <= ms(hour.provisional_until));
  return [
    html("p", { class: "quiet hour" },
      joined(period(hourFrom(hour.start)), hour.revision && `revision ${hour.revision}`, isProvisional && "provisional")),
    facts(
      [`${duration}-hour total`, missing ? totalText(total, missing) : withError(total, outlook?.totals_error_mm[duration])],
      ["This hour", withError(rain_mm, error_mm)],
      [`Next ${nowcast_hours} h`, nowcast_mm !== null && mm(nowcast_mm)],
      ["Hours lacking", missing > 0 && `${missing} of ${duration}`],
      ["Wetness", wetness_mm !== null && totalText(wetness_mm, hour.wetness_partial)],
      ["Last overpass", rain_mm !== null && (age === null ? "None known" : `${age.toFixed(1)} h before`)],
      ["Area with data", rain_mm !== null && coverage < 0.995 && percent(coverage)]),
  ];
}

function chanceTable({ chances, time }) {
  const cell = (chance) =>
    html("td", { style: { background: `color-mix(in srgb, var(--chance) ${Math.round(55 * chance)}%, transparent)` } }, percent(chance));
  return html("table", { class: "chances" },
    html("caption", {}, `Chance of reaching a threshold, as judged at ${dayAndTime(time)}`),
    html("tr", {}, html("td"), LEADS.map((lead) => html("th", {}, lead ? `within ${lead} h` : "already"))),
    SEVERITIES.map((severity) =>
      html("tr", {}, html("th", { class: `level ${severity}` }, capital(severity)), LEADS.map((lead) => cell(chances[severity][lead])))));
}

function languageMenu(languages, language) {
  const nameOf = (tag) => capital(new Intl.DisplayNames([tag], { type: "language" }).of(tag));
  const onchange = ({ target }) => go({ language: target.value });
  return html("select", { "aria-label": "Language of the messages", "data-key": "language", onchange },
    languages.map((tag) => html("option", { value: tag, selected: tag === language ? "" : null }, nameOf(tag))));
}

const messageText = ({ sent, headline, description, language, model_written }) =>
  html("li", {},
    html("small", {}, joined(`Sent ${dayAndTime(sent)}`, model_written && "model-written translation")),
    html("strong", { lang: language, dir: "auto" }, headline),
    html("p", { lang: language, dir: "auto" }, description));

function messageList({ messages, standing }, { status, language }) {
  const inForce = messages.filter(({ identifier, event }) => standing[event]?.identifier === identifier);
  return html("div", { class: "messages" },
    html("div", { class: "ends" }, html("h3", {}, inForce.length ? "In force" : "Messages"), languageMenu(status.languages, language)),
    html("ul", { class: "in-force" }, inForce.map(messageText)),
    foldout("all-messages", `Its last ${messages.length} messages`, html("ul", {}, messages.map(messageText))));
}

function columnsOf(duration, outlook) {
  const quantiles = (prefix) => (outlook?.quantiles ?? []).map((share) => ({ key: `${prefix}_p${100 * share}_mm` }));
  const likely = (row, prefix) => `${depth(row[`${prefix}_p50_mm`])} (${depth(row[`${prefix}_p5_mm`])}–${depth(row[`${prefix}_p95_mm`])})`;
  const either = (prefix, estimate) => (row) => (row.kind === "forecast" ? likely(row, prefix) : estimate(row));
  return [
    { key: "kind" },
    { key: "rain_mm", title: "mm", text: either("rain", (row) => depth(row.rain_mm)) },
    { key: "error_mm" },
    {
      key: "total_mm",
      title: `${duration}-hour total`,
      text: either("total", (row) => (row.total_mm !== null && row.missing_hours ? "≥ " : "") + depth(row.total_mm)),
    },
    ...["total_hours", "missing_hours", "revision"].map((key) => ({ key })),
    ...quantiles("rain"),
    ...quantiles("total"),
  ];
}

export function showBasin(scene) {
  const { basin, basins: { board }, status } = scene;
  byId("basin").hidden = !basin;
  if (!basin) return;
  const { name, level, record, outlook, messages } = basin;
  const duration = chosen.name === name ? chosen.duration : durationOf(basin);
  const hour = record.hours.find(({ start }) => ms(start) === ms(board.start));
  const rows = rowsOf(basin, duration);
  byId("basin").onclick = ({ target }) => {
    if (!target.dataset.duration) return;
    chosen = { name, duration: Number(target.dataset.duration) };
    showBasin(scene);
  };
  show(byId("basin"),
    heading(markOf(level), name, subtitle(basin), { basin: "" }),
    html("div", { class: "choices", role: "group", "aria-label": "Duration of the total" },
      Object.keys(record.thresholds_mm).map((length) =>
        html("button", { "data-key": length, "data-duration": length, "aria-pressed": Number(length) === duration }, `${length} h`))),
    record.hours.length > 0 && basinChart(basin, duration, rows, board.start && ms(board.start)),
    hour ? hourFacts(hour, duration, outlook, status.clock) : html("p", { class: "quiet" }, "Its rain of this hour is not held."),
    outlook && chanceTable(outlook),
    series("basin", name, columnsOf(duration, outlook), rows.flat()),
    messages.length > 0 && messageList(basin, scene));
}
