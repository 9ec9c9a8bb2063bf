// A layer of canvas tiles. They are fetched by script, since an <img> cannot send the token.

import { get } from "../api.js";
import { L, map } from "./leaflet.js";

export const SIZE = 512;
const REACH = 9; // pixels, within which a point is picked
const DENSITY = Math.min(Math.ceil(devicePixelRatio), 2);
const probe = new OffscreenCanvas(1, 1).getContext("2d");

export function pathOf(lines) {
  const path = new Path2D();
  for (const line of lines) {
    path.moveTo(line[0], line[1]);
    for (let n = 2; n < line.length; n += 2) path.lineTo(line[n], line[n + 1]);
  }
  return path;
}

export function stroke(context, path, strokeStyle, lineWidth, dash = []) {
  context.setLineDash(dash);
  Object.assign(context, { strokeStyle, lineWidth, lineJoin: "bevel" }).stroke(path);
}

export function disc({ x, y }, radius) {
  const path = new Path2D();
  path.arc(x, y, radius, 0, 2 * Math.PI);
  return path;
}

export function fillDiscs(context, points, radius, fillStyle) {
  context.fillStyle = fillStyle;
  for (const { x, y } of points) {
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
    context.fill();
  }
}

/** Where a place is on a tile, or null if it is over `margin` pixels outside. */
export function onTile({ x, y, z }, lat, lon, margin = 16) {
  const [point, world] = [map.project([lat, lon], z), 256 * 2 ** z];
  const across = point.x - x * SIZE;
  const found = { x: across - world * Math.round((across - SIZE / 2) / world), y: point.y - y * SIZE };
  return Math.max(Math.abs(found.x - SIZE / 2), Math.abs(found.y - SIZE / 2)) < SIZE / 2 + margin ? found : null;
}

/** A tile of one of the API's routes. Leaflet counts zoom for tiles of half this size. */
export const fetchTile = (route, { x, y, z }, query, version, suffix = "") =>
  get(`${route}/${z - 1}/${x}/${y}${suffix}`, { ...query, size: SIZE }, version);

/**
 * `load(coords)` gives a tile's content, and `paint(context, content, coords)` draws it. That may
 * return what can be picked there: a list of { item } with a `path` or a `point`, the foremost last.
 */
export class Tiles extends L.GridLayer {
  failure = null;
  #drawn = new Map();

  constructor({ load = async () => null, paint, density = DENSITY, ...options }) {
    super({ tileSize: SIZE, keepBuffer: 1, updateWhenZooming: false, updateWhenIdle: false, ...options });
    Object.assign(this, { load, paint, density });
    this.on("tileunload", ({ tile }) => this.#drawn.delete(tile));
  }

  createTile(coords, done) {
    const canvas = Object.assign(document.createElement("canvas"), { width: 0, height: 0 });
    const tile = { canvas, coords };
    this.#drawn.set(canvas, tile);
    this.#fill(tile).finally(() => done(null, canvas));
    return canvas;
  }

  async #fill(tile) {
    const { load } = this;
    try {
      const content = await load(tile.coords);
      if (load === this.load) this.#draw(Object.assign(tile, { content, loaded: true }));
    } catch (error) {
      if (load !== this.load) return;
      this.failure = error;
      tile.canvas.classList.add("failed");
    }
  }

  /** Fetches the tiles in sight by another `load`. Gives a function that shows them all at once. */
  async loadAhead(load) {
    this.addTo(map);
    const contents = new Map(await Promise.all([...this.#drawn.values()].map(async (tile) => [tile, await load(tile.coords)])));
    return () => {
      Object.assign(this, { load, failure: null });
      for (const tile of this.#drawn.values()) {
        tile.canvas.classList.remove("failed");
        this.#draw(Object.assign(tile, { content: contents.get(tile), loaded: true }));
        if (!contents.has(tile)) this.#fill(tile); // the map has moved meanwhile
      }
    };
  }

  #draw(tile) {
    if (!tile.canvas.width) tile.canvas.width = tile.canvas.height = SIZE * this.density;
    const context = tile.canvas.getContext("2d");
    context.setTransform(this.density, 0, 0, this.density, 0, 0);
    context.clearRect(0, 0, SIZE, SIZE);
    tile.targets = this.paint(context, tile.content, tile.coords);
  }

  repaint() {
    for (const tile of this.#drawn.values()) if (tile.loaded) this.#draw(tile);
  }

  /** Puts it on the map or takes it off. Tiles that failed are asked for again. */
  showIf(wanted) {
    if (this.failure || !wanted) this.remove();
    this.failure = null;
    if (wanted) this.addTo(map);
  }

  /** Resolves once the tiles in sight are drawn. */
  async ready() {
    if (this.isLoading()) await new Promise((done) => this.once("load remove", done));
  }

  itemAt(latlng) {
    const zoom = Math.round(map.getZoom());
    for (const { coords, targets } of this.#drawn.values()) {
      const point = coords.z === zoom && onTile(coords, latlng.lat, latlng.lng, 0);
      if (!point) continue;
      const distance = (target) => (target.point ? Math.hypot(target.point.x - point.x, target.point.y - point.y) : Infinity);
      const [nearest] = (targets ?? []).filter((target) => distance(target) < REACH).sort((a, b) => distance(a) - distance(b));
      return (nearest ?? targets?.findLast(({ path }) => path && probe.isPointInPath(path, point.x, point.y, "evenodd")))?.item;
    }
  }
}
