// Chooses which labels fit on the map, and on which side of their switch.

import { clamp } from "./viewport.js";

const HEIGHT = 14;
const GAP = 3;
const MAX_LABELS = 120;

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = "11px system-ui, sans-serif"; // as #map text in dashboard.css

/**
 * `wishes` are {node, text, insist}, the most wanted first; a node has x, y and radius in pixels.
 * Returns those that found room, each with its `box`. One that insists may cover switches.
 */
export function placeLabels(wishes, nodes, { width, height }) {
  const dots = nodes.map(({ x, y, radius }) => box(x - radius, y - radius, 2 * radius, 2 * radius));
  const placed = [];
  for (const wish of wishes) {
    if (placed.length === MAX_LABELS) break;
    const free = sides(wish, width).filter(
      (side) =>
        side.left >= 0 &&
        side.top >= 0 &&
        side.right <= width &&
        side.bottom <= height &&
        !placed.some((other) => overlap(side, other.box)),
    );
    const best = free.find((side) => !dots.some((dot) => overlap(side, dot)));
    if (best || (wish.insist && free.length)) placed.push({ ...wish, box: best ?? free[0] });
  }
  return placed;
}

function sides({ node: { x, y, radius }, text, padding = 0 }, mapWidth) {
  const width = ruler.measureText(text).width + 2 * padding;
  const [height, reach] = [HEIGHT + padding / 2, radius + GAP];
  const centred = clamp(x - width / 2, 0, mapWidth - width);
  const rise = Math.max(reach, 9); // clear of a label beside the same switch
  return [
    box(x + reach, y - height / 2, width, height),
    box(x - reach - width, y - height / 2, width, height),
    box(centred, y + rise, width, height),
    box(centred, y - rise - height, width, height),
  ];
}

const box = (left, top, width, height) => ({
  left,
  top,
  right: left + width,
  bottom: top + height,
});
const overlap = (a, b) =>
  a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
