// A line over time inside its confidence band, with a cursor for pointer and keyboard.

import { fill, h, svg } from "../dom.js";
import { brief, moment, number, range } from "../format.js";
import { timeTicks, valueTicks } from "./scales.js";

const MARGIN = { left: 52, right: 36, top: 12, bottom: 28 };
const TICK_WIDTH = 110;
const DOTS_UP_TO = 90;

/** A point is `{time, estimate, lower, upper}`. Where a step has none, the line breaks. */
export function bandChart(points, step, label) {
  const readout = h("p.readout");
  const frame = h("div.band", {
    role: "slider",
    tabindex: 0,
    "aria-label": label,
    "aria-valuemin": 0,
    "aria-valuemax": points.length - 1,
  });
  let at = points.length - 1;
  let plot = null;

  function move(to) {
    at = Math.min(points.length - 1, Math.max(0, to));
    const point = points[at];
    fill(
      readout,
      h("span", `${moment(point.time, step)} `),
      h("strong", number(point.estimate)),
      h("span.muted", ` 95% interval ${range(point)}`),
    );
    frame.setAttribute("aria-valuenow", at);
    frame.setAttribute("aria-valuetext", readout.textContent);
    plot?.mark(point);
  }

  frame.addEventListener("keydown", (event) => {
    const all = points.length;
    const by = { ArrowLeft: -1, ArrowRight: 1, PageDown: -10, PageUp: 10, Home: -all, End: all }[
      event.key
    ];
    if (!by || event.altKey || event.metaKey) return;
    event.preventDefault();
    move(at + by);
  });
  for (const type of ["pointermove", "pointerdown"]) {
    frame.addEventListener(type, (event) => {
      const x = event.clientX - frame.getBoundingClientRect().left;
      const gap = (index) => Math.abs(plot.x(points[index].time) - x);
      move(points.reduce((best, _, index) => (gap(index) < gap(best) ? index : best), 0));
    });
  }
  // Drawn at its real size, so that the labels stay legible on a phone.
  new ResizeObserver(([{ contentRect }]) => {
    if (!contentRect.width) return;
    plot = draw(points, step, contentRect);
    fill(frame, plot.node);
    move(at);
  }).observe(frame);
  move(at);
  return h("div", readout, frame);
}

function draw(points, step, { width, height }) {
  const [first, last] = [points[0].time, points.at(-1).time];
  const [left, right, top, bottom] = [
    MARGIN.left,
    width - MARGIN.right,
    MARGIN.top,
    height - MARGIN.bottom,
  ];
  const levels = valueTicks(Math.max(...points.map((point) => point.upper)), 6);
  const x = (time) =>
    left + (right - left) * (last > first ? (time - first) / (last - first) : 0.5);
  const y = (value) => bottom - ((bottom - top) * value) / levels.at(-1);
  const trace = (run, part) =>
    run.map((p) => `${x(p.time).toFixed(1)} ${y(p[part]).toFixed(1)}`).join("L");
  const runs = unbroken(points, step);
  const dotted =
    points.length <= DOTS_UP_TO ? points : runs.filter((run) => run.length === 1).flat();
  const rule = svg("line", { y1: top, y2: bottom });
  const dot = svg("circle", { r: 5 });
  const cursor = svg("g.cursor", rule, dot);
  const node = svg(
    "svg",
    { width, height, "aria-hidden": "true" },
    levels.map((level) => [
      svg("line.rule", { x1: left, x2: right, y1: y(level), y2: y(level) }),
      svg("text", { x: left - 8, y: y(level) + 4, "text-anchor": "end" }, brief(level)),
    ]),
    timeTicks(first, last, Math.max(2, (right - left) / TICK_WIDTH), step).map(([time, text]) => [
      svg("line.rule", { x1: x(time), x2: x(time), y1: bottom, y2: bottom + 6 }),
      svg("text", { x: x(time), y: bottom + 21, "text-anchor": "middle" }, text),
    ]),
    runs.map((run) => [
      svg("path.area", { d: `M${trace(run, "upper")}L${trace(run.toReversed(), "lower")}Z` }),
      svg("path.line", { d: `M${trace(run, "estimate")}` }),
    ]),
    dotted.map((point) => svg("circle.dot", { cx: x(point.time), cy: y(point.estimate), r: 2.5 })),
    cursor,
  );
  const mark = (point) => {
    cursor.setAttribute("transform", `translate(${x(point.time)})`);
    dot.setAttribute("cy", y(point.estimate));
  };
  return { node, x, mark };
}

function unbroken(points, step) {
  const runs = [];
  points.forEach((point, at) => {
    if (point.time - points[at - 1]?.time !== step) runs.push([]);
    runs.at(-1).push(point);
  });
  return runs;
}
