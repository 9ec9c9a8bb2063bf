// All that one view shows, fetched together, so that no part of the page is of another hour.

import { Refusal, get, orNothing } from "./api.js";
import { basinsOf } from "./levels.js";
import { HOUR, hourOf, iso, ms } from "./time.js";
import { capital, isChance } from "./words.js";

const MESSAGES = 40;
const ONE_COLUMN = matchMedia("(width < 820px), (height < 560px)"); // where the list comes first
let lastBasins = {};

/** The product and variable that a link names, or else the first on the menu. */
function layerOf(menu, link) {
  const [product, name] = link?.split("/") ?? [];
  const choice = menu.find((each) => each.product === product) ?? menu[0];
  if (!choice) return null;
  const variable = choice.variables.find((each) => each.name === name) ?? choice.variables[0];
  const isMain = variable === choice.variables[0];
  const title = isMain ? choice.title : `${choice.title}: ${variable.long_name.toLowerCase()}`;
  return {
    choice,
    query: { product: choice.product, variable: variable.name },
    link: isMain ? choice.product : `${choice.product}/${variable.name}`,
    title: capital(isChance(variable) ? variable.long_name : title),
  };
}

const stepAt = ({ steps, present }, time) =>
  steps[time === null ? present : Math.max(steps.findLastIndex((step) => ms(step.time) <= time), 0)];
export const holds = (step, time) => ms(step.time) <= time && time < ms(step.end);

/** When basins are shown: at the end of the frame or hour chosen, whatever the layer. Null is now. */
function momentOf(time, timeline, step) {
  if (time === null) return null;
  if (!step || !holds(step, time)) return hourOf(time) + HOUR;
  if (step.phase === "forecast") return null;
  return Math.min(ms(timeline.instants ? step.start : step.end), hourOf(time) + HOUR);
}

/** What the routes of one map take, and the version of their answers. */
const mapOf = ({ product, variable, start, version }, { legend }, run) =>
  ({ query: { product, variable, time: start }, version: `${run} ${version} ${legend.edges}` });

/** The image nearest to the middle of the step, if one lies within it. */
async function cloudOf(step, { products, run }) {
  const images = await get("page/timeline", { product: "infrared" }, products).catch(orNothing);
  const [start, end] = [ms(step.start), ms(step.end)];
  const distance = (image) => Math.abs(ms(image.start) - (start + end) / 2 - 1);
  const [image] = (images?.steps ?? [])
    .filter((each) => start <= ms(each.start) && ms(each.start) <= end && !step.forecast_from)
    .sort((a, b) => distance(a) - distance(b));
  return image ? { ...mapOf(image, images, run), start: image.start } : null;
}

async function basinsAt(moment, catalogue, { outlines, basins, alerts, outlooks }) {
  const board = await get("page/board", { moment: iso(moment) }, [outlines, basins, alerts, outlooks].join());
  if (catalogue.edition !== board.edition) throw new Refusal(409, "The basins have just changed.");
  if (lastBasins.board !== board) lastBasins = { board, ...basinsOf(catalogue, board) };
  return lastBasins;
}

async function basinDetail(basin, { start }, language, { basins, alerts, outlooks }) {
  const { name } = basin;
  const [record, outlook, messages] = await Promise.all([
    get("basin", { name }, basins),
    get("outlook", { name, time: start }, basins + outlooks),
    get("alerts/messages", { basin: name, language, limit: MESSAGES }, alerts),
  ]);
  return { ...basin, record, outlook, messages };
}

async function cellDetail([lat, lon], { layer, step }, { products }) {
  const [series, readings] = await Promise.all([
    get("page/series", { ...layer.query, lat, lon }, products),
    get("cell", { product: step.product, time: step.start, lat, lon }, products),
  ]);
  return { lat, lon, series, readings, reading: readings.find(({ name }) => name === step.variable) };
}

export const gaugeKey = ({ network, station }) => (network ? `${network}/${station}` : station);

async function gaugesAt(time, key, step, version) {
  const newest = await get("gauges", {}, version);
  const gauges = newest.gauges.length ? await get("gauges", { time: iso(time) }, version) : newest;
  const chosen = gauges.gauges.find((each) => gaugeKey(each) === key);
  const hours = chosen && (await get("gauge", { network: chosen.network, station: chosen.station }, version));
  // Rain of another period must not stand on the map as if it could be compared with it.
  const isMapped = step && ms(step.start) === ms(gauges.start) && ms(step.end) === ms(gauges.start) + HOUR;
  const dots = isMapped ? gauges.gauges : gauges.gauges.map((each) => ({ ...each, rain_mm: null }));
  return { gauges, dots, gauge: chosen && { ...chosen, hours } };
}

/** The layer, its step and where the basins are: enough to begin loading the map. */
export async function outline(view, status) {
  const { products, basins, outlines, run } = status.versions;
  const [menu, catalogue] = await Promise.all([get("page/menu", {}, products + basins), get("page/catalogue", {}, outlines)]);
  const layer = layerOf(menu, view.layer);
  const timeline = layer && (await get("page/timeline", layer.query, products));
  const step = timeline && stepAt(timeline, view.time);
  const wantsCloud = step && view.show.includes("cloud") && !timeline.instants;
  const cloud = wantsCloud ? await cloudOf(step, status.versions) : null;
  const map = step && mapOf(step, timeline, run);
  return { view, status, catalogue, menu, layer, timeline, step, map, cloud, wantsCloud };
}

/** The rest. */
export async function gather(scene) {
  const { view, status, timeline, step, map } = scene;
  const { versions, languages } = status;
  const moment = momentOf(view.time, timeline, step);
  const language = languages.includes(view.language) ? view.language : languages[0];
  // Gauges report late, so beyond the whole hours their newest are listed.
  const gaugeHour = moment === null || moment % HOUR ? null : moment - HOUR;

  async function floods() {
    const basins = await basinsAt(moment, scene.catalogue, versions);
    const mayChoose = view.basin === null && !view.cell && !view.gauge && !ONE_COLUMN.matches;
    const chosen = mayChoose ? basins.list[0] : basins.all.find(({ name }) => name === view.basin);
    return { basins, basin: chosen && (await basinDetail(chosen, basins.board, language, versions)) };
  }

  const [basins, gauges, peak, cell, products, messages] = await Promise.all([
    floods(),
    gaugesAt(gaugeHour, view.gauge, step, versions.gauges),
    map && get("peak", map.query, map.version),
    map && view.cell && cellDetail(view.cell, scene, versions),
    get("products", {}, versions.products),
    get("alerts/messages", { limit: MESSAGES }, versions.alerts),
  ]);
  return { ...scene, ...basins, ...gauges, language, peak, cell, products, messages };
}
