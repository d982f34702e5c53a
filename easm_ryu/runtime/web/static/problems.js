// The top of the page: what is wrong, in the controller's own words, and how to connect a switch.

import { $, html, show } from "./dom.js";
import { badge, count, plural } from "./format.js";
import { switchButtons } from "./switches.js";

const MAX_OPEN = 6; // the rest fold away, so that the map stays in sight

export function showProblems({ problems, switches }) {
  const byDpid = new Map(switches.map((each) => [String(each.dpid), each]));
  const items = problems.map(({ severity, text, dpids }) => {
    const named = dpids.map((dpid) => byDpid.get(String(dpid)));
    return html(
      "li",
      { class: severity },
      html("b", {}, severity === "error" ? "Error" : "Warning"),
      html("p", {}, html("span", {}, text), ...(named.length > 1 ? switchButtons(named) : [])),
    );
  });
  $("problems").hidden = !problems.length;
  $("problems").className = problems[0]?.severity ?? "";
  show($("problems-title"), [plural(problems.length, "problem")]);
  show($("first-problems"), items.slice(0, MAX_OPEN));
  const [summary, rest] = $("more-problems").children;
  $("more-problems").hidden = items.length <= MAX_OPEN;
  show(summary, [`${count(items.length - MAX_OPEN)} more`]);
  show(rest, items.slice(MAX_OPEN));
}

export function showDirections({ controllers, directions }) {
  $("connect").hidden = !directions.length;
  show(
    $("addresses"),
    controllers.map(({ id, openflow }) => html("li", {}, badge(id), " ", html("code", {}, openflow))),
  );
  show($("directions"), directions.map((line) => html("pre", {}, line)));
}
