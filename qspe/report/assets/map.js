// The map of the chip, and its legend.

const PITCH = 100;
/** The stops of a ramp are in plots.css, since each theme has its own. */
const stopsOf = (ramp) => [0, 1, 2, 3, 4].map((stop) => `var(--${ramp}-${stop})`);
const MARKS = {
  flagged: "M0-19L19 14H-19Z",
  stale: "M0-19L19 0L0 19L-19 0Z",
  failed: "M-17-10L-10-17L0-7L10-17L17-10L7 0L17 10L10 17L0 7L-10 17L-17 10L-7 0Z",
};
const onCoupler = (pair) => data.experiments[pair.table].on_couplers;
const sites = new Map(data.qubits.map((qubit) => [qubit.name, [PITCH * qubit.x, PITCH * qubit.y]]));

/** The ends leave out the extremes, or one bad pair would give all others the same colour. */
function colourScale(quantity) {
  const values = data.pairs.map((pair) => valueOf(quantity, pair)).filter(present);
  const sizes = values.map(Math.abs).sort((a, b) => a - b);
  const usual = sizes[Math.ceil(0.95 * (sizes.length - 1))] || 1;
  const high = Math.max(Number(usual.toPrecision(2)), quantity.least_range);
  const diverging = quantity.signed && values.some((value) => value < 0);
  const [low, stops] = diverging ? [-high, stopsOf("signed")] : [0, stopsOf("size")];
  const colour = (value) => {
    const along = Math.min(Math.max((value - low) / (high - low), 0), 0.9999) * (stops.length - 1);
    const [from, to] = stops.slice(Math.floor(along));
    return `color-mix(in srgb, ${from}, ${to} ${Math.round(100 * (along % 1))}%)`;
  };
  return { low, high, stops, colour, below: values.some((v) => v < low), above: values.some((v) => v > high) };
}

/** A path between the qubits and its middle. Long ones bend, to miss the qubits between. */
function route(pair) {
  const [[ax, ay], [bx, by]] = [sites.get(pair.qubit_a), sites.get(pair.qubit_b)];
  const length = Math.hypot(bx - ax, by - ay);
  const bend = length > 1.9 * PITCH ? (0.45 * PITCH) / length : 0;
  const [x, y, dx, dy] = [(ax + bx) / 2, (ay + by) / 2, bend * (by - ay), bend * (ax - bx)];
  return { d: `M${ax} ${ay}Q${x + 2 * dx} ${y + 2 * dy} ${bx} ${by}`, x: x + dx, y: y + dy };
}

function coupler(pair, quantity, scale) {
  const { d, x, y } = route(pair);
  const value = quantity ? valueOf(quantity, pair) : null;
  const reading = present(value) ? `${quantity.name}: ${textOf(quantity, pair)} ${quantity.unit}` : "No value";
  const origin = present(value) ? [`Measured ${utc(timeOf(quantity, pair))} UTC`] : [];
  return svg("g",
    { class: `coupler ${onCoupler(pair) ? "" : "apart"} ${pair.status} ${present(value) ? "" : "blank"}`, "data-pair": pair.place, tabindex: -1, role: "button" },
    svg("title", {}, [`${pair.pair}: ${pair.status}`, reading, ...origin, ...expiriesOf(pair), ...pair.reasons].join("\n")),
    svg("path", { class: "edge", d }),
    svg("path", { class: "value", d, style: `stroke: ${present(value) ? scale.colour(value) : "transparent"}` }),
    // A filled shape in the middle, so that the coupler has a box to focus and to click.
    svg("circle", { cx: x, cy: y, r: 14, fill: "transparent" }),
    MARKS[pair.status] && svg("path", { class: "mark", d: MARKS[pair.status], transform: `translate(${x} ${y}) scale(0.75)` }));
}

function qubitNode({ name }) {
  const [x, y] = sites.get(name);
  const blamed = data.pairs.some((pair) => pair.blamed === name);
  const letters = [...name.replace(/^q(?=-?\d+_-?\d+$)/, "")];
  return svg("g", { class: `qubit ${blamed ? "blamed" : ""}`, transform: `translate(${x} ${y})`, onclick: () => showQubit(name) },
    svg("title", {}, name), svg("circle", { r: 24 }),
    svg("text", {}, letters.length > 10 ? `${letters.slice(0, 9).join("")}…` : letters.join("")));
}

function legend(quantity, scale, pairs) {
  const ramp = `background: linear-gradient(to right, ${scale.stops})`;
  const ends = [(scale.below ? "≤ " : "") + brief(scale.low), `${quantity.name} (${quantity.unit})`, (scale.above ? "≥ " : "") + brief(scale.high)];
  return [
    html("div", { class: "scale" }, html("div", { class: "ramp", style: ramp }),
      html("div", { class: "ends" }, ends.map((text) => html("span", {}, text)))),
    ...BAD.filter((status) => pairs.some((pair) => pair.status === status)).map(badge),
    pairs.some((pair) => !present(valueOf(quantity, pair))) && html("small", {}, "╌╌ no value"),
    data.pairs.some((pair) => pair.blamed) && html("small", {}, "◯ a thick ring: failures share this qubit"),
    html("p", { class: "quiet" }, `${quantity.note} Click a coupler for its data.`),
  ].filter(Boolean);
}

function drawMap(quantity) {
  const table = quantity?.table ?? data.pairs[0]?.table;
  const scale = quantity && colourScale(quantity);
  const pairs = data.pairs.filter((pair) => pair.table === table);
  const backdrop = pairs.some(onCoupler) ? [] : data.pairs.filter(onCoupler);
  const [width, height] = [0, 1].map((axis) => Math.max(0, ...[...sites.values()].map((site) => site[axis])) + 1.2 * PITCH);
  byId("map").replaceChildren(svg("svg",
    // On a narrow screen it scrolls, and its labels stay legible.
    { viewBox: `${-0.6 * PITCH} ${-0.6 * PITCH} ${width} ${height}`, style: `max-width: ${1.1 * width}px; --least: ${0.62 * width}px` },
    backdrop.map((pair) => svg("path", { class: "backdrop", d: route(pair).d })),
    pairs.map((pair) => coupler(pair, quantity, scale)), data.qubits.map(qubitNode)));
  byId("map").querySelector(".coupler")?.setAttribute("tabindex", 0);
  byId("legend").replaceChildren(...(quantity ? legend(quantity, scale, pairs) : ["No pair has a trusted value."]));
}
