// The figures of one pair. Each gives nothing if the pair lacks its data.

const OUTCOMES = ["00", "01", "10", "11"];
const KINDS = ["qspe", "ramsey", "decay", "peak", "readout", "population"];
const total = (values) => values.reduce((sum, value) => sum + value, 0);

function curveFigure({ curves, drifted, problem }) {
  if (!curves) return null;
  const { series, centre, reach, depth } = curves;
  const layers = series.flatMap(({ fitted, points }, i) => [
    { shape: "line", colour: COLOURS[i], opacity: 0.7,
      points: (fitted ?? []).map((value, j) => [centre + reach * ((2 * j) / (fitted.length - 1) - 1), value]) },
    { colour: COLOURS[i], points },
  ]);
  const names = series.map(({ prep }, i) => (prep === "superposition" ? `state ${i + 1}` : prep));
  return figure(`Signal against ω, depth ${depth}`,
    [plot(layers, { xLabel: "ω (rad)", yLabel: "(p₀₁ − p₁₀)/2" }), colourKey(names)],
    [problem ? "Measured points." : "Points are measured, and lines are the fit.",
      drifted && " The phases drifted, and the lines are at their mean."]);
}

const depthKey = (scans) => colourKey(scans.map(({ depth }) => `depth ${depth}`));

function populationFigure({ populations, problem }) {
  if (!populations) return null;
  const scans = [...populations.shallower, populations];
  const layers = scans.flatMap(({ points, fitted }, i) =>
    [{ shape: "line", colour: colourAt(i), opacity: 0.7, points: fitted ?? [] }, { colour: colourAt(i), radius: 2.5, points }]);
  return figure("Swapped population against ω",
    [plot(layers, { xLabel: "ω (rad)", yLabel: "chance of a swap", includeY: [0] }), depthKey(scans)],
    [problem ? "Measured points." : "Points are measured, and lines are the fit.",
      " One qubit starts in 1. At depth d the peak rises by about sin²(dθ), whatever the drives' phase does."]);
}

function searchFigure({ search }, pair) {
  if (!search) return null;
  const { depth, points, band, peak } = search;
  const edges = band ? [1, 2].map((side) => ({ shape: "line", opacity: 0.7, points: band.map((each) => [each[0], each[side]]) })) : [];
  const heights = extent([points, ...edges.map((edge) => edge.points)].flat().map(([, signal]) => signal));
  const guides = band ? [guide(...heights.map((height) => [peak, height]))] : [];
  return figure(`The search for the peak, depth ${depth}`,
    plot([...guides, ...edges, { radius: 2.5, opacity: 0.8, points }], { xLabel: "ω (rad)", yLabel: "(p₀₁ − p₁₀)/2" }),
    ["Each point is a measured circuit that starts in |01⟩ + s|10⟩, with its own phase s.",
      band && " The lines are the most that the fit gives for any s, so points belong between them.",
      band && (present(pair.frame_step) ? " The peak is dashed." : " No peak was published; its likeliest place is dashed.")]);
}

function effectFigure({ effect }) {
  if (!effect) return null;
  const ends = extent(effect.flatMap(({ points }) => points.map(([fitted]) => fitted)));
  const guides = [guide(...ends.map((end) => [end, end])), guide(...ends.map((end) => [end, 0]))];
  const layers = effect.map(({ points }, i) => ({ colour: colourAt(i), radius: 2.5, opacity: 0.7, points }));
  return figure("What the swap adds to the signal",
    [plot([...guides, ...layers], { xLabel: "fitted", yLabel: "measured" }), depthKey(effect)],
    "Every circuit's (p₀₁ − p₁₀)/2, less what the fit gives it with θ = 0. Points follow the diagonal if the fit is right, and would lie flat without a swap. The bars are shot noise alone.");
}

function budgetFigure(pair) {
  return pair.budget.length > 0 && html("div", { class: "whole-budget" },
    html("h3", {}, "Error budget"), budgetBar(pair, pair.gate_error), colourKey(pair.budget.map(partText)),
    present(pair.leakage) && html("small", {}, "Leakage adds a quarter of its size to the gate error."));
}

/** A layer for each kind of circuit, with a point `at(circuit, outcome)` for each outcome. */
function outcomeLayers({ groups, circuits: places, outcomes, expected }, at) {
  const circuits = places.map((place) => groups[place]);
  const kinds = [...new Set(circuits.map(([kind]) => kind))].sort();
  const points = ([kind, depth], i) => OUTCOMES.map((outcome, j) => [...at(i, j), null,
    `${kind}, depth ${depth}\n${outcome} in ${outcomes[i][j]} of ${total(outcomes[i])} shots` +
    (expected ? `; fitted ${expected[i][j]}` : "")]);
  const colours = kinds.map((kind) => COLOURS.at(KINDS.indexOf(kind)));
  const layers = kinds.map((kind, k) => ({
    colour: colours[k], radius: 2, opacity: 0.7,
    points: circuits.flatMap((circuit, i) => (circuit[0] === kind ? points(circuit, i) : [])),
  }));
  return [layers, colourKey(kinds, colours)];
}

function agreementFigure(evidence) {
  const { outcomes, expected } = evidence;
  const share = (counts, i, j) => counts[i][j] / total(outcomes[i]);
  const [layers, key] = outcomeLayers(evidence, (i, j) => [expected ? share(expected, i, j) : i + 1, share(outcomes, i, j)]);
  const yLabel = "measured probability";
  if (!expected) return figure("Measured outcomes", [plot(layers, { xLabel: "circuit", yLabel, wholeX: true }), key]);
  return figure("Measured against fitted",
    [plot([guide([0, 0], [1, 1]), ...layers], { xLabel: "fitted probability", yLabel }), key],
    `The four outcomes of all ${outcomes.length} circuits in the fit.`);
}

function residualFigure(evidence) {
  const { residuals, reduced_chi2, dropped } = evidence;
  if (!residuals) return null;
  const [layers, key] = outcomeLayers(evidence, (i, j) => [i + 1, residuals[i][j]]);
  const guides = [-3, 3].map((level) => guide([1, level], [residuals.length, level]));
  return figure("Residuals",
    [plot([...guides, ...layers], { xLabel: "circuit, in the order of measurement", yLabel: "measured − fitted (σ)", wholeX: true }), key],
    [`Reduced χ² is ${brief(reduced_chi2)}. A good fit leaves about 3 points in 1000 beyond ±3σ.`,
      dropped > 0 && ` The pair started again, and ${dropped} earlier circuits are left out.`]);
}

function spectrumFigure({ spectrum }) {
  if (!spectrum) return null;
  const { depth, measured, fitted, std } = spectrum;
  const points = (sizes, error) => (sizes ?? []).map((size, i) => [i + 1 - depth, size, error]);
  const layers = [{ shape: "bars", opacity: 0.35, points: points(fitted) }, { points: points(measured, std) }];
  return figure("Fourier spectrum",
    plot(layers, { xLabel: "k", yLabel: "|cₖ|", includeY: [0], wholeX: true }),
    [`Points are measured${fitted ? ", and bars are the fit" : ""}.`,
    " For a small swap, |cₖ| is θ times the contrast at k ≥ 0. Offsets land in c₀."]);
}

function decayFigure(pair) {
  if (!pair.decay) return null;
  const layers = [{ points: pair.decay }];
  const hasRate = !pair.in_italics && present(pair.depolarizing_rate);
  if (hasRate) {
    const left = (depth) => (1 - pair.depolarizing_rate) ** depth;
    const start = total(pair.decay.map(([d, alpha, std]) => (alpha * left(d)) / std ** 2)) /
      total(pair.decay.map(([d, , std]) => (left(d) / std) ** 2));
    const deepest = extent(pair.decay.map(([depth]) => depth))[1];
    const depths = Array.from({ length: 31 }, (_, i) => (deepest * i) / 30);
    layers.unshift({ shape: "line", opacity: 0.7, points: depths.map((depth) => [depth, start * left(depth)]) });
  }
  return figure("Fidelity decay", plot(layers, { xLabel: "depth", yLabel: "circuit fidelity α", wholeX: true }),
    hasRate && "The line falls at the depolarizing rate. Each way of preparing the state has its own α₀, so points can lie off it.");
}

function confusionFigure({ confusion, qubit_a }) {
  if (!confusion) return null;
  const cell = (chance, right) => html("td",
    { style: `background: ${right && chance > 0.9 ? "rgb(26 150 116 / 0.15)" : `rgb(217 115 26 / ${Math.min(3 * (right ? 1 - chance : chance), 0.75)})`}` },
    (100 * chance).toFixed(2));
  return figure("Confusion matrix (%)",
    html("table", { class: "confusion" },
      html("tr", {}, html("th"), OUTCOMES.map((outcome) => html("th", {}, `read ${outcome}`))),
      confusion.map(([state, chances]) => html("tr", {}, html("th", {}, `|${state}⟩`),
        chances.map((chance, j) => cell(chance, OUTCOMES[j] === state))))),
    `A row for each prepared state. The first bit is ${qubit_a}'s.`);
}

function retuneFigure({ retune }) {
  if (!retune) return null;
  const { outcome, headings, rows } = retune;
  const line = (tag, cells) => html("tr", {}, cells.map((text, i) => html(tag, { class: i ? "number" : "wrap" }, text)));
  return figure(`Retune: ${outcome}`,
    html("div", { class: "scroll" }, html("table", { class: "retune" }, line("th", headings), rows.map((cells) => line("td", cells)))),
    "The pulse's error is what θ, φ and leakage add to the gate error.");
}

function ownFigure({ title, layers, xLabel, yLabel, names, caption }) {
  const coloured = layers.map((layer) => ({ colour: COLOURS[layer.series ?? 0], ...layer }));
  return figure(title, [plot(coloured, { xLabel, yLabel }), names && colourKey(names)], caption);
}

function historyFigures(pair) {
  const { history, history_notes } = pair;
  return tilesOf(pair).filter(({ key }) => history[key]?.length > 1).map(({ key, name, unit, scale }) => {
    const [first, last] = extent(history[key].map(([time]) => time));
    const along = (time) => (time - first) / (last - first);
    const points = history[key].map(([time, value, std]) =>
      [along(time), scale * value, scale * std, `${utc(time)} UTC\n${withError(scale * value, scale * std)} ${unit}`]);
    const xTicks = [first, last].map((time) => [along(time), utc(time).slice(5)]);
    const room = { shape: "line", opacity: 0, points: [-0.08, 1.08].map((edge) => [edge, points[0][1]]) };
    return figure(`History: ${name}`,
      plot([room, { shape: "line", opacity: 0.3, points }, { points }], { xLabel: "time (UTC)", yLabel: `${name.split(",")[0]} (${unit})`, xTicks, height: 170 }),
      history_notes[key]);
  });
}
