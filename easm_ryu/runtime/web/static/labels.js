// Chooses which labels fit on the map, and on which side of their switch.

import { clamp } from "./viewport.js";

const HEIGHT = 14;
const GAP = 3;
const MAX_LABELS = 120;
const STAND_OFFS = [16, 32, 56, 88, 128, 176, 240]; // pixels
const DIRECTIONS = 12;

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = "11px system-ui, sans-serif"; // as #map text in dashboard.css

/**
 * `wishes` are {node, text, mayStandOff}, the most wanted first; a node has x, y and radius in
 * pixels. Returns those that found room, each with its `box`. No label covers a switch or another.
 */
export function placeLabels(wishes, nodes, { width, height }) {
  const taken = nodes.map(({ x, y, radius: r }) => box(x - r, y - r, 2 * r, 2 * r));
  const isFree = (side) =>
    side.left >= 0 &&
    side.top >= 0 &&
    side.right <= width &&
    side.bottom <= height &&
    !taken.some((other) => overlap(side, other));
  const placed = [];
  for (const wish of wishes) {
    if (placed.length === MAX_LABELS) break;
    const { text, padding = 0 } = wish;
    const size = [ruler.measureText(text).width + 2 * (padding || 1), HEIGHT + padding / 2];
    const beside = sides(wish.node, size, width).find(isFree);
    const best = beside ?? (wish.mayStandOff && around(wish.node, size).find(isFree));
    if (!best) continue;
    placed.push({ ...wish, box: best, standsOff: !beside });
    taken.push(best);
  }
  return placed;
}

function around({ x, y, radius }, [width, height]) {
  return STAND_OFFS.flatMap((standOff) =>
    Array.from({ length: DIRECTIONS }, (_, index) => {
      const angle = (2 * Math.PI * index) / DIRECTIONS;
      const dx = (radius + standOff + width / 2) * Math.cos(angle);
      const dy = (radius + standOff + height / 2) * Math.sin(angle);
      return box(x + dx - width / 2, y + dy - height / 2, width, height);
    }),
  );
}

function sides({ x, y, radius }, [width, height], mapWidth) {
  const reach = radius + GAP;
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
