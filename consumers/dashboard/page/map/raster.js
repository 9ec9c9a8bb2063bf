// A product's map. The next one loads unseen, and takes the last one's place in one step.

import { SIZE, Tiles, fetchTile } from "./tiles.js";

export class Raster {
  #tiles;
  #shown = null; // the key of the map on the tiles
  #swap = () => {};

  constructor({ shade = false, ...options }) {
    this.shade = shade;
    this.#tiles = new Tiles({
      ...options,
      density: 1,
      keepBuffer: 0,
      paint: (context, picture) => picture && context.drawImage(picture, 0, 0, SIZE, SIZE),
    });
  }

  /** `wanted` is { query, version }, or null for no map. */
  async prepare(wanted) {
    const key = JSON.stringify(wanted);
    this.#swap = wanted ? () => {} : () => this.clear();
    if (!wanted || (key === this.#shown && !this.#tiles.failure)) return;
    const query = { ...wanted.query, shade: this.shade };
    const swap = await this.#tiles.loadAhead(async (coords) =>
      createImageBitmap(await fetchTile("tiles", coords, query, wanted.version, ".png")));
    this.#swap = () => {
      this.#shown = key;
      swap();
    };
  }

  commit(opacity = 1) {
    this.#swap();
    this.#tiles.setOpacity(opacity);
  }

  clear() {
    this.#shown = null;
    this.#tiles.remove().load = async () => null;
  }
}
