// A line over time inside its confidence band, with a cursor for pointer and keyboard.

import { durationOf } from "../calendar.js";
import { fill, h, svg } from "../dom.js";
import { brief } from "../format.js";
import { boundsOf, valueOf } from "../ui/estimates.js";
import { timeTicks, valueTicks } from "./scales.js";

const MARGIN = { left: 44, right: 32, top: 12, bottom: 28 };
const TICK_WIDTH = 95;
const DOTS_UP_TO = 90;

/**
 * A point is `{time, estimate, lower, upper, exact}`, or `{time, gap}` with the reason why the line
 * breaks there. `onPick(point)` is called for the one at `start`, then on each click or Enter.
 */
export function bandChart(points, { calendar, step, label, start, onPick }) {
  const readout = h("p.readout");
  const frame = h("div.band", {
    role: "slider",
    tabindex: 0,
    "aria-label": label,
    "aria-valuemin": 0,
    "aria-valuemax": points.length - 1,
  });
  let [at, picked] = [start, start];
  let plot = null;

  function move(to) {
    at = Math.min(points.length - 1, Math.max(0, to));
    const point = points[at];
    fill(
      readout,
      h("span", `${calendar.moment(point.time, step)} `),
      point.gap
        ? h("strong.muted", point.gap)
        : [h("strong", valueOf(point)), " ", boundsOf(point)],
    );
    frame.setAttribute("aria-valuenow", at);
    frame.setAttribute("aria-valuetext", readout.textContent);
    plot?.mark(point, points[picked]);
  }

  function pick() {
    move((picked = at));
    onPick(points[picked]);
  }

  frame.addEventListener("keydown", (event) => {
    if (event.key === "Enter" || event.key === " ") {
      event.preventDefault();
      return pick();
    }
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
      if (!plot) return;
      const x = event.clientX - frame.getBoundingClientRect().left;
      const gap = (index) => Math.abs(plot.x(points[index].time) - x);
      move(points.reduce((best, _, index) => (gap(index) < gap(best) ? index : best), 0));
    });
  }
  frame.addEventListener("click", pick);
  frame.addEventListener(
    "pointerleave",
    ({ pointerType }) => pointerType === "mouse" && move(picked),
  );
  // Drawn at its real size, so that the labels stay legible on a phone.
  new ResizeObserver(([{ contentRect }]) => {
    if (!contentRect.width) return;
    plot = draw(points, calendar, step, contentRect);
    fill(frame, plot.node);
    move(at);
  }).observe(frame);
  pick();
  return h("div", readout, frame);
}

function draw(points, calendar, step, { width, height }) {
  const [first, last] = [points[0].time, points.at(-1).time];
  const [left, right, top, bottom] = [
    MARGIN.left,
    width - MARGIN.right,
    MARGIN.top,
    height - MARGIN.bottom,
  ];
  const runs = unbroken(points);
  const drawn = runs.flat();
  const levels = valueTicks(
    Math.max(0, ...drawn.map((point) => point.upper)),
    height < 200 ? 3 : 6,
  );
  const x = (time) =>
    left + (right - left) * (last > first ? (time - first) / (last - first) : 0.5);
  const y = (value) => bottom - ((bottom - top) * value) / levels.at(-1);
  const trace = (run, part) =>
    run.map((p) => `${x(p.time).toFixed(1)} ${y(p[part]).toFixed(1)}`).join("L");
  const dotted =
    points.length <= DOTS_UP_TO ? drawn : runs.filter((run) => run.length === 1).flat();
  const rule = svg("line", { y1: top, y2: bottom });
  const dot = svg("circle", { r: 5 });
  const cursor = svg("g.cursor", rule, dot);
  const chosen = svg("rect.picked", { x: -6, y: top, width: 12, height: bottom - top, rx: 3 });
  const readings = [first, last].map((time) => calendar.reading(time));
  const ticks = timeTicks(
    ...readings,
    Math.max(2, (right - left) / TICK_WIDTH),
    durationOf(step).length,
  );
  const node = svg(
    "svg",
    { width, height, "aria-hidden": "true" },
    levels.map((level) => [
      svg("line.rule", { x1: left, x2: right, y1: y(level), y2: y(level) }),
      svg("text", { x: left - 8, y: y(level) + 4, "text-anchor": "end" }, brief(level)),
    ]),
    chosen,
    ticks
      .map(([reading, text]) => [x(calendar.timeOf(reading)), text])
      .map(([at, text]) => [
        svg("line.rule", { x1: at, x2: at, y1: bottom, y2: bottom + 6 }),
        svg("text", { x: at, y: bottom + 21, "text-anchor": "middle" }, text),
      ]),
    runs.map((run) => [
      svg("path.area", { d: `M${trace(run, "upper")}L${trace(run.toReversed(), "lower")}Z` }),
      svg("path.line", { d: `M${trace(run, "estimate")}` }),
    ]),
    dotted.map((point) => svg("circle.dot", { cx: x(point.time), cy: y(point.estimate), r: 2.5 })),
    cursor,
  );
  const mark = (point, picked) => {
    cursor.setAttribute("transform", `translate(${x(point.time)})`);
    chosen.setAttribute("transform", `translate(${x(picked.time)})`);
    dot.setAttribute("visibility", point.gap ? "hidden" : "visible");
    if (!point.gap) dot.setAttribute("cy", y(point.estimate));
  };
  return { node, x, mark };
}

function unbroken(points) {
  const runs = [[]];
  for (const point of points) {
    if (point.gap) runs.push([]);
    else runs.at(-1).push(point);
  }
  return runs.filter((run) => run.length);
}
