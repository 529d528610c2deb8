// A small plotter. A layer has `points` as [x, y, error, tip], and is drawn as dots, a line or bars.

const COLOURS = ["#2f7fd5", "#d9731a", "#1a9674", "#c0609f", "#7a8697", "#a08a10"];
const colourAt = (place) => COLOURS[place % COLOURS.length];
const MARGIN = { left: 62, right: 14, top: 8, bottom: 38 };

function padded(values) {
  const [low, high] = extent(values.filter(Number.isFinite));
  const pad = 0.06 * (high - low) || 0.05 * Math.abs(high) || 1;
  return low <= high ? [low - pad, high + pad] : [0, 1];
}

function ticks([low, high], whole) {
  const rough = (high - low) / 6;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(power * [1, 2, 5, 10].find((factor) => factor * power >= rough), whole ? 1 : 0);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step)
    .map((value) => [value, brief(value, 10)]);
}

function drawLayer({ points, shape = "dots", colour = COLOURS[0], radius = 3, opacity = 1 }, x, y) {
  if (shape === "line" || shape === "guide") {
    const path = points.map(([a, b]) => `${x(a).toFixed(1)},${y(b).toFixed(1)}`).join(" ");
    return svg("polyline", shape === "line" ? { class: "curve", points: path, stroke: colour, opacity } : { class: "guide", points: path });
  }
  const width = 0.7 * (x(1) - x(0));
  return svg("g", { fill: colour, opacity }, points.map(([a, b, error, tip]) => [
    error > 0 && svg("line", { x1: x(a), x2: x(a), y1: y(b - error), y2: y(b + error), stroke: colour }),
    shape === "bars"
      ? svg("rect", { x: x(a) - width / 2, width, y: y(b), height: y(0) - y(b) })
      : svg("circle", { cx: x(a), cy: y(b), r: radius }, svg("title", {}, tip ?? withError(b, error))),
  ]));
}

/** Nothing, unless it has two measured points. */
function plot(layers, { xLabel, yLabel, xTicks, wholeX, includeY = [], width = 410, height = 260 }) {
  if (layers.flatMap(({ shape = "dots", points }) => (shape === "dots" ? points : [])).length < 2) return null;
  const points = layers.flatMap((layer) => layer.points);
  const xRange = padded(points.map(([a]) => a));
  // One point of few shots must not flatten the rest, so its bar ends at the frame.
  const errors = points.map(([, , error]) => error).filter((error) => error > 0).sort((a, b) => a - b);
  const longest = 5 * (errors[errors.length >> 1] ?? 0);
  const yRange = padded([...includeY, ...points.flatMap(([, b, error]) => [-1, 1].map((side) => b + side * Math.min(error ?? 0, longest)))]);
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const x = (value) => left + ((value - xRange[0]) / (xRange[1] - xRange[0])) * (right - left);
  const y = (value) => bottom - Math.min(Math.max((value - yRange[0]) / (yRange[1] - yRange[0]), 0), 1) * (bottom - top);
  return svg("svg", { class: "plot", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${yLabel} against ${xLabel}` },
    (xTicks ?? ticks(xRange, wholeX)).map(([value, label]) => [
      svg("line", { class: "grid", x1: x(value), x2: x(value), y1: top, y2: bottom }),
      svg("text", { x: x(value), y: bottom + 11 }, label)]),
    ticks(yRange).map(([value, label]) => [
      svg("line", { class: "grid", x1: left, x2: right, y1: y(value), y2: y(value) }),
      svg("text", { class: "end", x: left - 5, y: y(value) }, label)]),
    svg("rect", { class: "frame", x: left, y: top, width: right - left, height: bottom - top }),
    svg("text", { x: (left + right) / 2, y: height - 9 }, xLabel),
    svg("text", { transform: `translate(8 ${(top + bottom) / 2}) rotate(-90)` }, yLabel),
    layers.map((layer) => drawLayer(layer, x, y)));
}

const guide = (...points) => ({ shape: "guide", points });
const colourKey = (names, colours = COLOURS) =>
  html("div", { class: "key" }, names.map((name, i) => html("span", { style: `color: ${colours[i % colours.length]}` }, `● ${name}`)));
/** `body` begins with the plot, if there is one. */
const figure = (title, body, caption) => [body].flat()[0] &&
  html("figure", {}, html("h3", {}, title), body, caption && html("figcaption", {}, caption));
