// The map's layers together, and where it looks.

import { get } from "../api.js";
import { byId } from "../dom.js";
import { amend, view } from "../link.js";
import { gaugeKey } from "../scene.js";
import { wrapped } from "../words.js";
import { basinTiles, loadBasinShapes, showBasinShapes } from "./basins.js";
import { showGaugeDots } from "./gauges.js";
import { showLabels } from "./labels.js";
import { boundsOf, map, nearby } from "./leaflet.js";
import { showPlaces } from "./places.js";
import { readFrom } from "./pointer.js";
import { Raster } from "./raster.js";

const CLOSE_ZOOM = 7;
const MARGIN = 1; // degrees round the basins, in the first view
const AT_ONCE = { animate: false };
const cloud = new Raster({ zIndex: 2, className: "cloud" });
const product = new Raster({ zIndex: 3, className: "product", shade: true });
let shown = null;
let isAimed = false; // until then, the link is not told where the map looks
let townList = null;
let loadedTowns = [];

export function towns() {
  townList ??= get("page/towns").then(
    ({ names, lat, lon, ranks }) => (loadedTowns = names.map((name, n) => ({ name, lat: lat[n], lon: lon[n], rank: ranks[n] }))),
    () => (townList = null) ?? []);
  return townList;
}

function fit(box) {
  const isGlobal = box[2] - box[0] >= 360;
  map.fitBounds(isGlobal ? [[box[1], -180], [box[3], 180]] : boundsOf(box), { ...AT_ONCE, maxZoom: 10 });
}

/** The basins and their surroundings, as far as they lie on the map. With none, the whole map. */
function home({ step: { bounds }, catalogue }) {
  const [west, south, east, north] = bounds;
  const points = catalogue.extents
    .map(([, , , , lon, lat]) => [west + ((lon - west + 720) % 360), lat])
    .filter(([lon, lat]) => lon <= east && lat >= south && lat <= north);
  if (!points.length) return bounds;
  const [low, high] = [Math.min, Math.max].map((extreme) =>
    [0, 1].map((axis) => points.reduce((found, point) => extreme(found, point[axis]), points[0][axis])));
  const around = [...low.map((edge) => edge - MARGIN), ...high.map((edge) => edge + MARGIN)];
  return around.map((edge, n) => (n < 2 ? Math.max : Math.min)(edge, bounds[n]));
}

/** Brings a basin into sight, unless it is plain to see already. */
export function reveal({ extent }) {
  const bounds = boundsOf(extent);
  const closest = Math.min(map.getBoundsZoom(bounds), 12);
  if (map.getBounds().contains(bounds) && closest - map.getZoom() < 5) return;
  map.setView(bounds.getCenter(), Math.min(closest - 1.5, 9), AT_ONCE);
}

export const lookAt = ({ lat, lon }) => map.setView(nearby(lat, lon), Math.max(map.getZoom(), CLOSE_ZOOM), AT_ONCE);

/** Looks where the link says, or else at the basins. Returns whether the link said. */
export function aim(scene) {
  const place = view.map;
  if (place) map.setView(place.slice(1), place[0], AT_ONCE);
  else if (scene.step) fit(home(scene));
  isAimed = Boolean(place || scene.step);
  notePlace();
  return Boolean(place);
}

function notePlace() {
  const { lat, lng } = map.getCenter();
  if (isAimed) amend({ map: [map.getZoom(), ...[lat, wrapped(lng)].map((angle) => Number(angle.toFixed(3)))] });
}

export function prepareMaps(scene) {
  const loading = Promise.all([product.prepare(scene.map), cloud.prepare(scene.cloud)]);
  showPlaces(scene.view.show.includes("places"));
  loadBasinShapes(scene.catalogue, scene.view.show.includes("basins"));
  towns();
  return loading;
}

export function showStage(scene) {
  const { timeline, basins, basin, dots, view: { show, gauge } } = (shown = scene);
  product.commit(scene.cloud ? 0.8 : 1);
  cloud.commit(0.85);
  showBasinShapes(basins, basin?.name);
  showGaugeDots({
    gauges: dots,
    legend: timeline?.units === "mm/h" && !timeline.name.endsWith("_error") ? timeline.legend : null,
    selected: dots.find((each) => gaugeKey(each) === gauge),
  }, show.includes("gauges"));
  showLabels(scene, loadedTowns);
  readFrom(scene.step);
  if (!loadedTowns.length) towns().then(relabel);
  return basinTiles.ready();
}

/** For when the map that the controls name cannot be had. */
export function clearStage() {
  product.clear();
  cloud.clear();
  shown &&= { ...shown, cell: null };
  readFrom(null);
  relabel();
}

function relabel() {
  if (shown) showLabels(shown, loadedTowns);
}

map.on("moveend", () => {
  notePlace();
  relabel();
});
byId("zoom-in").onclick = () => map.zoomIn();
byId("zoom-out").onclick = () => map.zoomOut();
byId("zoom-fit").onclick = () => shown?.step && fit(shown.step.bounds);
