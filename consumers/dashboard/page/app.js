// Keeps the page in step with its view and with the stream.

import "./token.js"; // first, since it takes its part out of the link
import { Refusal, coalesced, get } from "./api.js";
import { byId } from "./dom.js";
import { follow, go, overlays, view } from "./link.js";
import { onPick } from "./map/pointer.js";
import { aim, clearStage, lookAt, prepareMaps, reveal, showStage } from "./map/stage.js";
import { showBasin } from "./panels/basin.js";
import { showCell } from "./panels/cell.js";
import { showGauge } from "./panels/gauge.js";
import { showHeader, showWarnings } from "./panels/header.js";
import { showIngest } from "./panels/ingest.js";
import { clearLayer, showLayer } from "./panels/layers.js";
import { showLists } from "./panels/lists.js";
import { clearTimeline, pause, showTimeline } from "./panels/timeline.js";
import { gather, gaugeKey, outline } from "./scene.js";
import { isLocked } from "./token.js";

const POLL_MS = 1500;
let status = null;
let shown = null; // the scene on the page
const failures = {}; // why it may be out of date: from the last `poll`, and from the last `draw`
let mustAim = true;
let unfinished = 0;

async function draw() {
  const start = await outline({ ...view, show: overlays() }, status);
  const looksAtChoice = mustAim && !aim(start);
  const [scene] = await Promise.all([gather(start), prepareMaps(start)]);
  [shown, failures.draw] = [scene, null];
  mustAim &&= !scene.step;
  showHeader(scene, failures.poll);
  for (const showPart of [showLayer, showTimeline, showBasin, showGauge, showCell]) showPart(scene);
  byId("hint").hidden = Boolean(scene.basin || scene.gauge || scene.cell);
  if (looksAtChoice && (scene.cell || scene.gauge)) lookAt(scene.cell || scene.gauge);
  else if (looksAtChoice && scene.basin && view.basin) reveal(scene.basin);
  await Promise.all([showLists(scene), showStage(scene)]); // labels come last, as they measure the page
}

function report(part, error) {
  failures[part] = error instanceof Refusal ? error.message : "The page has met a fault.";
  if (!(error instanceof Refusal)) reportError(error);
  if (shown) showHeader(shown, failures[part]);
  else showWarnings([failures[part]]);
}

const drawNewest = coalesced(() => draw().catch((error) => {
  report("draw", error);
  // The old map must not stand under another layer's name, or another time's.
  if (shown && (view.layer !== shown.view.layer || view.time !== shown.view.time)) {
    for (const clear of [clearStage, clearLayer, clearTimeline]) clear();
    byId("cell").hidden = true;
  }
}));

const drawIngest = coalesced(async () => showIngest(await get("ingest", {}, status.versions.ingest), status.clock));

async function update() {
  if (!status) return;
  document.body.setAttribute("aria-busy", ++unfinished > 0);
  await drawNewest();
  document.body.setAttribute("aria-busy", --unfinished > 0);
  await drawIngest().catch((error) => report("poll", error));
}

async function poll() {
  const [before, hadFailed] = [status, failures.poll || failures.draw];
  status = await get("status");
  failures.poll = null;
  const versions = (of) => JSON.stringify({ ...of?.versions, ingest: null });
  if (hadFailed || versions(status) !== versions(before)) return update();
  if (shown) showHeader({ ...shown, status }, failures.draw);
  return drawIngest();
}

follow(({ arrived }) => {
  if (arrived) pause();
  mustAim ||= arrived;
  return update();
});

onPick(({ lat, lon, basin, gauge }) =>
  go(gauge ? { gauge: gaugeKey(gauge), basin: "", cell: null } : { cell: [lat, lon], basin: basin?.name ?? "", gauge: null }));

for (;;) {
  if (!isLocked()) await poll().catch((error) => report("poll", error));
  await new Promise((done) => {
    setTimeout(done, POLL_MS);
    byId("lock").onclose = done;
  });
}
