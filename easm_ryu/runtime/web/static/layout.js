// Where each switch is drawn. The same graph always gives the same picture.

const MAX_PIVOTS = 800; // larger graphs measure distances from only so many switches
const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));

/**
 * `switches` have `lat` and `lon`, which may be null; `links` are pairs of indexes into them.
 * Returns an {x, y} for each, in no particular unit.
 */
export function layOut(switches, links) {
  const neighbours = switches.map(() => []);
  for (const [a, b] of links) {
    neighbours[a].push(b);
    neighbours[b].push(a);
  }
  const points = project(switches);
  const places = new Set(points.filter(Boolean).map(({ x, y }) => `${x},${y}`));
  if (places.size < Math.max(2, switches.length / 3)) return byHops(neighbours, links);
  const { width, height } = bounds(points.filter(Boolean));
  const spacing = Math.hypot(width, height) / Math.sqrt(points.length) / 8;
  fillGaps(points, neighbours, spacing);
  return separate(points, spacing);
}

export function bounds(points) {
  const [xs, ys] = [points.map((point) => point.x), points.map((point) => point.y)];
  const [left, top] = [Math.min(...xs), Math.min(...ys)];
  return { left, top, width: Math.max(...xs) - left, height: Math.max(...ys) - top };
}

/** Equirectangular, cut at the widest empty band so that a Pacific network stays in one piece. */
function project(switches) {
  const located = switches.filter(({ lat, lon }) => lat !== null && lon !== null);
  const longitudes = located.map(({ lon }) => lon).sort((a, b) => a - b);
  const gaps = longitudes.map((lon, i) =>
    i ? lon - longitudes[i - 1] : lon + 360 - longitudes.at(-1),
  );
  const west = longitudes[gaps.indexOf(Math.max(...gaps))];
  const meanLat = located.reduce((sum, { lat }) => sum + lat, 0) / located.length;
  const squeeze = Math.cos((meanLat * Math.PI) / 180);
  return switches.map(({ lat, lon }) =>
    lat === null || lon === null ? null : { x: ((lon - west + 360) % 360) * squeeze, y: -lat },
  );
}

/** Puts a switch with no coordinates among its neighbours, or failing that below the map. */
function fillGaps(points, neighbours, spacing) {
  const { left, top, width, height } = bounds(points.filter(Boolean));
  const unknown = [...points.keys()].filter((index) => !points[index]);
  for (let round = 0; round < 50; round++) {
    for (const index of unknown) {
      const around = neighbours[index].map((other) => points[other]).filter(Boolean);
      const mean = (axis) => around.reduce((sum, point) => sum + point[axis], 0) / around.length;
      if (around.length) points[index] = { x: mean("x"), y: mean("y") };
    }
  }
  const step = 2 * spacing;
  const perRow = Math.max(1, Math.floor(width / step));
  unknown
    .filter((index) => !points[index])
    .forEach((index, n) => {
      const [row, column] = [Math.floor(n / perRow), n % perRow];
      points[index] = { x: left + column * step, y: top + height + (row + 2) * step };
    });
}

/** Fans out switches that share a place, which no amount of zoom would tell apart. */
function separate(points, spacing) {
  const seen = new Map();
  return points.map(({ x, y }) => {
    const place = `${Math.round((20 * x) / spacing)},${Math.round((20 * y) / spacing)}`;
    const n = seen.get(place) ?? 0;
    seen.set(place, n + 1);
    const [radius, angle] = [spacing * Math.sqrt(n), n * GOLDEN_ANGLE];
    return { x: x + radius * Math.cos(angle), y: y + radius * Math.sin(angle) };
  });
}

/** Stress layout by stochastic gradient descent: distance on the page follows distance in hops. */
function byHops(neighbours, links) {
  const rounds = 30;
  const random = seededRandom();
  const points = neighbours.map(() => ({ x: random(), y: random() }));
  const stride = Math.ceil(points.length / MAX_PIVOTS);
  const pivots = [...points.keys()]
    .filter((index) => index % stride === 0)
    .map((index) => ({ index, hops: hopsFrom(index, neighbours) }));
  const diameter = Math.max(1, ...pivots.map(({ hops }) => Math.max(...hops)));
  const apart = diameter / 2 + 1.5; // for switches with no path between them

  const pull = (a, b, hops, step) => {
    const [dx, dy] = [a.x - b.x, a.y - b.y];
    const length = Math.sqrt(dx * dx + dy * dy) || 1e-9;
    const shift = (Math.min(1, step / (hops * hops)) * (length - hops)) / (2 * length);
    a.x -= shift * dx;
    a.y -= shift * dy;
    b.x += shift * dx;
    b.y += shift * dy;
  };
  for (let round = 0; round < rounds; round++) {
    const step = diameter ** 2 * (0.02 / diameter ** 2) ** (round / (rounds - 1));
    for (const _ of pivots) {
      const { index, hops } = pivots[Math.floor(random() * pivots.length)];
      for (let other = 0; other < points.length; other++) {
        if (hops[other])
          pull(points[index], points[other], hops[other] < 0 ? apart : hops[other], step);
      }
    }
    for (const [a, b] of links) pull(points[a], points[b], 1, step);
  }
  return landscape(points);
}

function hopsFrom(start, neighbours) {
  const hops = new Int16Array(neighbours.length).fill(-1);
  const queue = [start];
  hops[start] = 0;
  for (const here of queue) {
    for (const there of neighbours[here]) {
      if (hops[there] < 0) {
        hops[there] = hops[here] + 1;
        queue.push(there);
      }
    }
  }
  return hops;
}

/** Turns a drawing so that its long axis is horizontal. */
function landscape(points) {
  const mean = (of) => points.reduce((sum, point) => sum + of(point), 0) / points.length;
  const [cx, cy] = [mean(({ x }) => x), mean(({ y }) => y)];
  const spread = mean(({ x, y }) => (x - cx) ** 2 - (y - cy) ** 2);
  const angle = Math.atan2(2 * mean(({ x, y }) => (x - cx) * (y - cy)), spread) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return points.map(({ x, y }) => ({ x: x * cos + y * sin, y: y * cos - x * sin }));
}

function seededRandom() {
  let state = 1;
  return () => (state = (state * 48271) % 2147483647) / 2147483647;
}
