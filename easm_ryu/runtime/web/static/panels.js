// The parts of the page that are text: headline figures, controllers, plans and migrations.

import { $, classes, html, show, svg } from "./dom.js";
import { amount, badge, clock, count, hue, moment, percent } from "./format.js";

const sum = (items, field) => items.reduce((total, item) => total + (item[field] ?? 0), 0);
const plural = (n, one, many = `${one}s`) => `${count(n)} ${n === 1 ? one : many}`;

export function showSummary(status) {
  const { controllers, switches, links } = status;
  const fact = (name, value) => html("span", {}, `${name} `, html("b", {}, value ?? "none"));
  show($("facts"), [
    fact("Strategy", status.strategy),
    fact("Planner", status.planner),
    fact("Seen from", status.controller),
    status.enforce_capacity && fact("Capacity", "enforced"),
  ]);
  $("paused").hidden = !status.paused;

  const up = controllers.filter(({ state }) => state === "up");
  const alive = controllers.filter(({ state }) => state !== "down");
  const [load, capacity] = [sum(alive, "load"), sum(up, "capacity")];
  const peak = Math.max(0, ...up.map((controller) => controller.load / controller.capacity));
  const shed = Math.ceil(sum(alive, "shed_rate"));
  const measured = sum(up, "measured_capacity");
  const isMeasured = Math.abs(measured - capacity) < 1;
  const limit = isMeasured ? ", measured" : measured ? `; measured ${count(measured)}` : "";
  const orphans = switches.filter(({ master }) => !master).length;
  const figure = (name, value, note, bad = false) =>
    html(
      "div",
      { class: classes({ bad }) },
      html("dt", {}, name),
      html("dd", {}, html("b", {}, value), note),
    );
  show($("figures"), [
    figure(
      "Packet-Ins a second",
      count(load),
      `of ${count(capacity)} capacity${limit}`,
      load > capacity,
    ),
    figure(
      "Busiest controller",
      percent(peak),
      load >= 1 && capacity ? `${(peak / (load / capacity)).toFixed(2)} × the mean` : "idle",
      peak > 1,
    ),
    figure(
      "Longest queueing delay",
      `${amount(Math.max(0, ...alive.map(({ queue_delay_ms: ms }) => ms ?? 0)))} ms`,
      shed ? `${count(shed)} Packet-Ins shed a second` : "nothing shed",
      shed > 0,
    ),
    figure(
      "Controllers up",
      `${up.length} of ${controllers.length}`,
      `this load needs ${status.controllers_needed}`,
      alive.length < controllers.length || status.controllers_needed > up.length,
    ),
    figure(
      "Switches",
      count(switches.length),
      orphans ? `${count(orphans)} with no master` : plural(links.length, "link"),
      orphans > 0,
    ),
    figure("Migrations", count(status.migrations), "completed"),
  ]);
}

function pace({ measured_capacity: measured, queue_delay_ms: delay, shed_rate: shed }) {
  const figures = [
    measured && `Measured capacity: ${count(measured)} a second`,
    delay != null && `Queueing delay: ${amount(delay)} ms`,
    shed != null && `Shed: ${count(shed)} a second`,
  ];
  return figures.filter(Boolean).join("\n");
}

/** `sample` is a past moment to show in place of the present loads. */
export function showControllers({ status, focus }, sample) {
  const names = new Map(status.switches.map(({ dpid, name }) => [String(dpid), name]));
  const list = $("controllers");
  list.classList.toggle("many", status.controllers.length > 8);
  show($("chart-time"), [sample ? `at ${clock(sample.time)}` : "▲ marks a migration"]);
  status.controllers.forEach((controller, index) => {
    const { id, state, apps, capacity, site, switches, load: present } = controller;
    // The buttons stay, so that the keyboard's focus survives each refresh.
    const button = (list.children[index] ?? list.appendChild(html("li", {}, html("button"))))
      .firstChild;
    const load = sample ? (sample.loads[id] ?? 0) : present;
    const share = load / capacity;
    button.value = id;
    button.className = classes({ [hue(id)]: true, [state]: true, over: share > 1 });
    button.ariaPressed = focus === id;
    const where = [
      state !== "up" && html("em", {}, state),
      apps && apps !== "ready" && html("em", {}, `apps ${apps}`),
      html("span", { class: "size" }, plural(switches, "switch", "switches")),
      names.has(String(site)) && html("span", { class: "site" }, ` · ${names.get(String(site))}`),
    ];
    button.title = pace(controller);
    show(button, [
      badge(id),
      html("span", { class: "where" }, ...where),
      html("span", { class: "figures" }, `${count(load)} / ${count(capacity)}`),
      html("b", {}, state === "down" ? "–" : percent(share)),
      svg(
        "svg",
        { class: "bar" },
        svg("rect", { width: `${100 * Math.min(1, share)}%`, height: "100%" }),
      ),
    ]);
  });
  while (list.children.length > status.controllers.length) list.lastChild.remove();
}

export function showPlan({ planned }) {
  $("plan").hidden = !planned.length;
  show(
    $("planned"),
    planned.map((move) => html("tr", {}, ...moveCells(move))),
  );
}

export function showMigrations({ migrations, focus, matches }) {
  const shown = migrations.filter(
    (move) =>
      (!focus || move.from === focus || move.to === focus) &&
      (!matches || matches({ name: move.switch, dpid: move.dpid })),
  );
  const extent =
    shown.length < migrations.length ? `${count(shown.length)} of the last` : "the last";
  show($("history-count"), [
    migrations.length ? `${extent} ${count(migrations.length)}, newest first` : "none yet",
  ]);
  $("history").classList.toggle("none", !shown.length);
  show(
    $("migrations"),
    shown
      .reverse()
      .map((move) =>
        html(
          "tr",
          {},
          html("td", { class: "time" }, moment(move.time)),
          ...moveCells(move),
          html("td", { class: "number", "data-name": "took" }, amount(move.duration_ms, " ms")),
          html("td", { class: `outcome ${move.outcome}` }, move.outcome),
        ),
      ),
  );
}

function moveCells(move) {
  const kind = move.kind && html("span", { class: `kind ${move.kind}` }, move.kind);
  return [
    html("td", { class: "name" }, move.switch),
    html("td", { class: "move" }, badge(move.from), " → ", badge(move.to)),
    html("td", { class: "why" }, kind, move.reason, move.detail && html("small", {}, move.detail)),
    html("td", { class: "number", "data-name": "cost" }, amount(move.cost)),
    html("td", { class: "number", "data-name": "efficiency" }, amount(move.efficiency)),
  ];
}
