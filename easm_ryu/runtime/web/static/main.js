// Polls the controller that served the page, and redraws. The page changes nothing in the cluster.

import { get } from "./api.js";
import { LoadChart } from "./chart.js";
import { $, html, show } from "./dom.js";
import { clock, count, hue } from "./format.js";
import { TopologyMap } from "./map.js";
import { showControllers, showMigrations, showPlan, showSummary } from "./panels.js";

const POLL_MS = 1000;
const HISTORY_EVERY = 5; // polls; it is long, and is also fetched whenever a migration completes
const JUST_MOVED_S = 15;

const state = {
  status: null,
  samples: [],
  migrations: [],
  focus: null, // the controller picked in the list
  matches: null, // the search, as a test of {name, dpid}
};
let polls = 0;
let answeredAt = null;

const map = new TopologyMap();
const chart = new LoadChart(drawLoads);

function drawLoads() {
  if (!state.status) return;
  chart.update(state);
  showControllers(state, chart.inspected);
}

function draw({ history }) {
  if (!state.status) return;
  const now = state.samples.at(-1)?.time ?? Infinity; // the controller's clock, not the browser's
  const recent = state.migrations.filter(
    (move) => move.outcome === "completed" && now - move.time < JUST_MOVED_S,
  );
  const moved = new Set(recent.map(({ dpid }) => String(dpid)));
  showSummary(state.status);
  showPlan(state.status);
  map.update({ ...state, justMoved: ({ dpid }) => moved.has(String(dpid)) });
  drawLoads();
  if (history) showMigrations(state);
}

/** Returns whether the history was fetched too. */
async function refresh() {
  const [status, { samples }] = await Promise.all([get("status"), get("loads")]);
  const due = polls % HISTORY_EVERY === 0 || status.migrations !== state.status.migrations;
  const { migrations } = due ? await get("history") : state;
  status.controllers.forEach(({ id }) => hue(id)); // colours go in the cluster's order
  Object.assign(state, { status, samples, migrations });
  polls += 1;
  return due;
}

async function poll() {
  try {
    draw({ history: await refresh() });
    answeredAt = Date.now() / 1000;
    showFreshness(null);
  } catch (error) {
    showFreshness(error);
  }
  setTimeout(poll, POLL_MS);
}

function showFreshness(error) {
  document.body.className = error ? "stale" : "live";
  document.title = `${error ? "Stale: " : ""}EASM cluster`;
  show($("freshness"), [error ? "Stale" : "Live"]);
  $("stale").hidden = !error;
  if (!error) return;
  const who = state.status?.controller ?? "the controller";
  const age = count(Date.now() / 1000 - answeredAt);
  show($("stale"), [
    html("b", {}, answeredAt ? "This data is stale. " : "There is no data yet. "),
    answeredAt
      ? `The last update from ${who} was at ${clock(answeredAt)}`
      : `Nothing has come from ${who}`,
    html("span", { "aria-hidden": true }, answeredAt && `, ${age} s ago`), // or it is read out each second
    ` (${error.name === "TimeoutError" ? "timed out" : error.message}). `,
    "Still trying; every other controller serves this page too.",
  ]);
}

$("controllers").onclick = ({ target }) => {
  const id = target.closest("button")?.value;
  state.focus = id === state.focus ? null : id;
  draw({ history: true });
};

$("search").oninput = ({ target }) => {
  const text = target.value.trim().toLowerCase();
  const named = ({ name }) => name.toLowerCase().includes(text);
  const numbered = ({ dpid }) =>
    [String(dpid), BigInt(dpid).toString(16).padStart(16, "0")].includes(text);
  state.matches = text ? (item) => named(item) || numbered(item) : null;
  draw({ history: true });
  map.reveal();
};

poll();
