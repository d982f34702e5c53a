// Each controller's load against its capacity, and its queueing delay, over time. Moves are marked.

import { $, classes, show, svg } from "./dom.js";
import { amount, clock, hue, percent } from "./format.js";
import { clamp } from "./viewport.js";

const MARGIN = { left: 58, right: 14, top: 8 };
const MIN_SPAN_S = 30;
const MAX_GAP_S = 5; // a longer silence breaks the line

const LOAD = {
  id: "chart",
  bottom: 12,
  has: "capacities",
  value: ({ loads, capacities }, id) => loads[id] / capacities[id],
  ceiling: (peak) => Math.max(1.12, 1.08 * peak),
  step: (ceiling) => 2 ** Math.ceil(Math.log2(ceiling / 5)),
  label: percent,
};
const DELAY = {
  id: "delay-chart",
  bottom: 30,
  has: "queue_delays_ms",
  value: ({ queue_delays_ms: delays }, id) => delays[id],
  ceiling: (peak) => Math.max(10, 1.08 * peak),
  step(ceiling) {
    const unit = 10 ** Math.floor(Math.log10(ceiling / 3));
    return unit * [1, 2, 5, 10].find((factor) => factor * unit >= ceiling / 3);
  },
  label: (ms) => (ms < 1000 ? amount(ms, " ms") : amount(ms / 1000, " s")),
};

export class Charts {
  /** The sample that the pointer or the arrow keys have chosen, or null. */
  inspected = null;
  #element = $("charts");
  #samples = [];
  #pointerX = null;
  #keyedTime = null;

  /** `changed` is called when the size or the choice changes, and should call `update`. */
  constructor(changed) {
    const element = this.#element;
    const choose = (pointerX, keyedTime) => {
      [this.#pointerX, this.#keyedTime] = [pointerX, keyedTime];
      changed();
    };
    element.onpointermove = element.onpointerdown = ({ clientX }) =>
      choose(clientX - element.getBoundingClientRect().left, null);
    element.onpointerleave = ({ pointerType }) => pointerType === "mouse" && choose(null, null);
    element.onblur = () => choose(null, null); // a tap holds until then
    element.onkeydown = (event) => {
      const step = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
      if (event.key === "Escape") choose(null, null);
      if (!step || !this.#samples.length) return;
      event.preventDefault();
      const last = this.#samples.length - 1;
      const index = this.inspected ? this.#samples.indexOf(this.inspected) : last;
      choose(null, this.#samples[clamp(index + step, 0, last)].time);
    };
    new ResizeObserver(changed).observe(element);
  }

  /** `view` is {status, samples, history, focus}. */
  update(view) {
    const samples = (this.#samples = view.samples);
    this.inspected = null;
    const right = this.#element.clientWidth - MARGIN.right;
    if (!samples.length || right <= MARGIN.left) return;
    const end = samples.at(-1).time;
    const start = Math.min(samples[0].time, end - MIN_SPAN_S);
    const x = (time) => MARGIN.left + ((time - start) / (end - start)) * (right - MARGIN.left);
    const chosenX = this.#keyedTime === null ? this.#pointerX : x(this.#keyedTime);
    if (chosenX !== null) {
      const offset = ({ time }) => Math.abs(x(time) - chosenX);
      this.inspected = samples.reduce((best, each) => (offset(each) < offset(best) ? each : best));
    }
    for (const plot of [LOAD, DELAY]) {
      show($(plot.id), this.#draw(plot, view, { start, end, x, right }));
    }
  }

  #draw(plot, { status, samples, history, focus }, { start, end, x, right }) {
    const { height } = $(plot.id).getBoundingClientRect();
    const [{ left, top }, bottom] = [MARGIN, height - plot.bottom];
    const series = status.controllers.map(({ id }) => ({
      id,
      points: samples
        .filter((sample) => Object.hasOwn(sample[plot.has], id))
        .map((sample) => ({ time: sample.time, value: plot.value(sample, id) })),
    }));
    const peaks = series.map(({ points }) => Math.max(0, ...points.map(({ value }) => value)));
    const ceiling = plot.ceiling(Math.max(...peaks));
    const y = (value) => bottom - (value / ceiling) * (bottom - top);
    const rule = (style, value) =>
      svg("path", { class: style, d: `M${left} ${y(value)}H${right}` });
    const upright = (style, time) => svg("path", { class: style, d: `M${x(time)} ${top}V${bottom}` });

    const grid = multiples(plot.step(ceiling), 0, ceiling).flatMap((value) => [
      rule("grid", value),
      svg("text", { class: "end", x: left - 6, y: y(value) + 4 }, plot.label(value)),
    ]);
    const capacity = () => [
      svg("rect", { class: "overload", x: left, y: top, width: right - left, height: y(1) - top }),
      rule("capacity", 1),
      svg("text", { class: "limit", x: left + 4, y: y(1) - 4 }, "capacity"),
      series.every(({ points }) => !points.length) &&
        svg("text", { class: "middle", x: (left + right) / 2, y: y(0.7) }, "not measured yet"),
    ];
    const timeStep = [10, 30, 60, 120].find((step) => x(start + step) - left > 70) ?? 300;
    const times = () =>
      multiples(timeStep, start, end)
        .filter((time) => x(time) < right - 14)
        .map((time) => svg("text", { class: "middle", x: x(time), y: height - 6 }, clock(time)));
    // A sample bears the start of its second, so a move is marked there too.
    const moves = new Map(
      history.migrations
        .filter(({ outcome }) => outcome === "completed")
        .map(({ time, to }) => [Math.floor(time), to])
        .filter(([time]) => time >= start && time <= end),
    );
    const marks = [...moves].flatMap(([time, to]) => [
      upright("moment", time),
      svg("path", { class: `tick ${hue(to)}`, d: `M${x(time)} ${bottom + 2}l3.5 7h-7z` }),
    ]);
    const lines = series.map(({ id, points }) => {
      const steps = points.map(({ time, value }, i) => {
        const joined = i > 0 && time - points[i - 1].time <= MAX_GAP_S;
        return `${joined ? "L" : "M"}${x(time).toFixed(1)} ${y(value).toFixed(1)}`;
      });
      const style = classes({ series: true, [hue(id)]: true, dim: focus && focus !== id });
      return svg("path", { class: style, "data-controller": id, d: steps.join("") });
    });
    const cursor = this.inspected && upright("cursor", this.inspected.time);
    return [...grid, ...(plot === LOAD ? capacity() : times()), ...marks, ...lines, cursor];
  }
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}
