// The basins on the map. Their shapes come as tiles, and are coloured here hour by hour.

import { LEVELS } from "../levels.js";
import { colourOf } from "./leaflet.js";
import { Tiles, disc, fetchTile, fillDiscs, onTile, pathOf, stroke } from "./tiles.js";

const CROWD = 300; // basins; among more, those with no alert are drawn faintly or not at all
const POINTS_FROM_ZOOM = 6;
const patterns = {};
let shown = { basins: { board: {} } };
let wantedEdition = null;

/** Stripes let the rain show through, where a tint would mix with it into another colour. */
function stripes(context, level) {
  if (!patterns[level]) {
    const tile = new OffscreenCanvas(16, 16).getContext("2d");
    const diagonals = pathOf([0, 8, 16, 24, 32].map((x) => [x + 8, -8, x - 24, 24]));
    stroke(tile, diagonals, colourOf(level), LEVELS[level].width - 1);
    patterns[level] = context.createPattern(tile.canvas, "repeat");
  }
  return patterns[level];
}

const areaOf = ({ extent }) => (extent[2] - extent[0]) * (extent[3] - extent[1]);

function outline(context, path, { name, level }, faint) {
  const { width, dash, striped } = LEVELS[level];
  if (striped) Object.assign(context, { fillStyle: stripes(context, level) }).fill(path, "evenodd");
  if (name === shown.selected) stroke(context, path, "#fff", width + 4.5);
  else if (faint && level === "none") return stroke(context, path, `${colourOf(level)}66`, 0.6);
  stroke(context, path, "#0b111bd9", width + 2);
  stroke(context, path, colourOf(level), width, dash);
}

/** Those that get a dot where they are too small to have an outline, the most urgent last. */
function dotted({ all, list }, selected) {
  const wanted = ({ name, rank }) => rank > LEVELS.no_data.rank || name === selected || all.length <= CROWD;
  return { everywhere: list.filter(wanted).reverse(), close: list.filter((basin) => wanted(basin) || !areaOf(basin)).reverse() };
}

function dots(context, targets) {
  const chosen = targets.find(({ item }) => item.name === shown.selected);
  for (const [level, { width }] of Object.entries(LEVELS)) {
    const points = targets.filter(({ item }) => item.level === level).map(({ point }) => point);
    fillDiscs(context, points, width + 2.2, "#0b111b");
    fillDiscs(context, points, width + 1.2, colourOf(level));
  }
  if (chosen) stroke(context, disc(chosen.point, 6), "#fff", 2);
}

function paint(context, { edition, shapes }, coords) {
  const { all, board } = shown.basins;
  if (edition !== board.edition) return [];
  const outlined = shapes.map(([n, path]) => ({ path, item: all[n] })).sort((a, b) => a.item.rank - b.item.rank);
  for (const { path, item } of outlined) outline(context, path, item, all.length > CROWD);

  const drawn = new Set(outlined.map(({ item }) => item));
  const small = shown.dotted[coords.z < POINTS_FROM_ZOOM ? "everywhere" : "close"]
    .map((item) => ({ item, point: !drawn.has(item) && onTile(coords, item.extent[5], item.extent[4]) }))
    .filter(({ point }) => point);
  dots(context, small);
  // The smallest is foremost, so that a nested basin can be picked.
  return [...outlined.sort((a, b) => areaOf(b.item) - areaOf(a.item)), ...small];
}

export const basinTiles = new Tiles({
  zIndex: 5,
  className: "basins",
  async load(coords) {
    const edition = wantedEdition;
    const found = await fetchTile("page/outlines", coords, {}, edition);
    return { edition, shapes: found.map(([n, rings]) => [n, pathOf(rings)]) };
  },
  paint,
});

/** The shapes load while the hour's numbers do, and are painted once those are shown. */
export function loadBasinShapes({ edition, names }, wanted) {
  if (edition !== wantedEdition) basinTiles.remove();
  wantedEdition = edition;
  basinTiles.showIf(wanted && names.length > 0);
}

export function showBasinShapes(basins, selected) {
  if (basins === shown.basins && selected === shown.selected) return;
  shown = { basins, selected, dotted: dotted(basins, selected) };
  basinTiles.repaint();
}
