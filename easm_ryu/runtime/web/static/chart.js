// Each controller's load as a share of its capacity, over time, with a tick for each migration.

import { $, classes, show, svg } from "./dom.js";
import { clock, hue, percent } from "./format.js";

const MARGIN = { left: 44, right: 14, top: 10, bottom: 30 };
const MIN_SPAN_S = 30;
const MAX_GAP_S = 5; // a longer silence breaks the line

export class LoadChart {
  /** The sample under the pointer, or null. */
  inspected = null;
  #element = $("chart");
  #pointerX = null;

  /** `changed` is called when the size or the pointer changes, and should call `update`. */
  constructor(changed) {
    const point = (x) => {
      this.#pointerX = x;
      changed();
    };
    this.#element.onpointermove = ({ clientX }) =>
      point(clientX - this.#element.getBoundingClientRect().left);
    this.#element.onpointerleave = () => point(null);
    new ResizeObserver(changed).observe(this.#element);
  }

  /** `view` is {status, samples, migrations, focus}. */
  update(view) {
    this.inspected = null;
    show(this.#element, view.samples.length ? this.#draw(view) : []);
  }

  #draw({ status, samples, migrations, focus }) {
    const { width, height } = this.#element.getBoundingClientRect();
    const [left, right] = [MARGIN.left, width - MARGIN.right];
    const [top, bottom] = [MARGIN.top, height - MARGIN.bottom];
    const end = samples.at(-1).time;
    const start = Math.min(samples[0].time, end - MIN_SPAN_S);
    const series = status.controllers.map(({ id, capacity }) => ({
      id,
      points: samples
        .filter(({ loads }) => Object.hasOwn(loads, id))
        .map(({ time, loads }) => ({ time, share: loads[id] / capacity })),
    }));
    const peak = Math.max(
      1,
      ...series.map(({ points }) => Math.max(...points.map(({ share }) => share))),
    );
    const ceiling = Math.max(1.12, 1.08 * peak);
    const x = (time) => left + ((time - start) / (end - start)) * (right - left);
    const y = (share) => bottom - (share / ceiling) * (bottom - top);
    const rule = (style, share) =>
      svg("path", { class: style, d: `M${left} ${y(share)}H${right}` });

    const shareStep = 2 ** Math.ceil(Math.log2(ceiling / 5));
    const timeStep = [10, 30, 60, 120].find((step) => x(start + step) - left > 70) ?? 300;
    const axes = [
      svg("rect", { class: "overload", x: left, y: top, width: right - left, height: y(1) - top }),
      ...multiples(shareStep, 0, ceiling).flatMap((share) => [
        rule("grid", share),
        svg("text", { class: "end", x: left - 6, y: y(share) + 4 }, percent(share)),
      ]),
      rule("capacity", 1),
      svg("text", { class: "limit", x: left + 4, y: y(1) - 4 }, "capacity"),
      ...multiples(timeStep, start, end)
        .filter((time) => x(time) < width - 28)
        .map((time) => svg("text", { class: "middle", x: x(time), y: height - 6 }, clock(time))),
    ];
    const ticks = migrations
      .filter(({ time, outcome }) => outcome === "completed" && time >= start && time <= end)
      .map(({ time, to }) =>
        svg("path", { class: `tick ${hue(to)}`, d: `M${x(time)} ${bottom + 2}l3.5 7h-7z` }),
      );
    const lines = series.map(({ id, points }) => {
      const steps = points.map(({ time, share }, i) => {
        const joined = i > 0 && time - points[i - 1].time <= MAX_GAP_S;
        return `${joined ? "L" : "M"}${x(time).toFixed(1)} ${y(share).toFixed(1)}`;
      });
      const style = classes({ series: true, [hue(id)]: true, dim: focus && focus !== id });
      return svg("path", { class: style, "data-controller": id, d: steps.join("") });
    });

    if (this.#pointerX === null) return [...axes, ...lines, ...ticks];
    const offset = ({ time }) => Math.abs(x(time) - this.#pointerX);
    this.inspected = samples.reduce((best, sample) =>
      offset(sample) < offset(best) ? sample : best,
    );
    const cursor = svg("path", {
      class: "cursor",
      d: `M${x(this.inspected.time)} ${top}V${bottom}`,
    });
    return [...axes, ...lines, ...ticks, cursor];
  }
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}
