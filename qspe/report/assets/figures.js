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
  const aimed = series.some(({ prep }) => prep === "superposition");
  const names = series.map(({ prep }, i) => (prep === "superposition" ? `state ${i + 1}` : prep));
  return figure(`Signal against ω, depth ${depth}`,
    [plot(layers, { xLabel: "ω (rad)", yLabel: "(p₀₁ − p₁₀)/2" }), colourKey(names)],
    [problem ? "Measured points." : "Points are measured, and lines are the fit.",
      aimed && " The design aims most circuits at the peak; each curve is one of the prepared states that got the most shots.",
      drifted && " The phases drifted, and the lines are at their mean."]);
}

function populationFigure({ populations, problem }) {
  if (!populations) return null;
  const { depth, points, fitted } = populations;
  const layers = [{ shape: "line", opacity: 0.7, points: fitted ?? [] }, { points }];
  return figure(`Swapped population against ω, depth ${depth}`,
    plot(layers, { xLabel: "ω (rad)", yLabel: "chance of a swap", includeY: [0] }),
    [problem ? "Measured points." : "Points are measured, and the line is the fit.",
      " One qubit starts in 1. The peak's height shows θ, whatever the drives' phase does."]);
}

function searchFigure({ search }, pair) {
  if (!search) return null;
  const { rounds, peak } = search;
  const layers = rounds.map((points, i) => ({ colour: COLOURS[i % COLOURS.length], radius: 2, opacity: 0.8, points }));
  const top = extent(rounds.flat().map(([, size]) => size))[1];
  return figure("The search for the peak",
    [plot([present(peak) && guide([peak, 0], [peak, top]), ...layers].filter(Boolean), { xLabel: "ω (rad)", yLabel: "|p₀₁ − p₁₀|/2", includeY: [0] }),
      colourKey(rounds.map((_, i) => `round ${i + 1}`))],
    ["Every circuit that amplifies the swap. Early rounds spread out and have few shots, so they are noisy. ",
      present(pair.frame_step) ? "Later ones gather at the peak, which is dashed." : "No peak was published; its likeliest place is dashed."]);
}

function budgetFigure(pair) {
  return pair.budget.length > 0 && html("div", { class: "whole-budget" },
    html("h3", {}, "Error budget"), budgetBar(pair, pair.gate_error), colourKey(pair.budget.map(partText)));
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
  return figure(measured ? "Fourier spectrum" : "Fourier spectrum of the fitted model",
    plot(layers, { xLabel: "k", yLabel: "|cₖ|", includeY: [0], wholeX: true }),
    [measured ? `Points are measured${fitted ? ", and bars are the fit" : ""}.`
      : `Not measured: the run has no uniform grid of ω. This is what the fit predicts for one at depth ${depth}.`,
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

function confusionFigure({ confusion }) {
  if (!confusion) return null;
  const cell = (chance, right) => html("td",
    { style: `background: ${right && chance > 0.9 ? "rgb(26 150 116 / 0.15)" : `rgb(217 115 26 / ${Math.min(3 * (right ? 1 - chance : chance), 0.75)})`}` },
    (100 * chance).toFixed(2));
  return figure("Confusion matrix (%)",
    html("table", { class: "confusion" },
      html("tr", {}, html("th"), OUTCOMES.map((outcome) => html("th", {}, `read ${outcome}`))),
      confusion.map(([state, chances]) => html("tr", {}, html("th", {}, `|${state}⟩`),
        chances.map((chance, j) => cell(chance, OUTCOMES[j] === state))))),
    "A row for each prepared state. The first bit is the first qubit's.");
}

function ownFigure({ title, layers, xLabel, yLabel, names, caption }) {
  const coloured = layers.map((layer) => ({ colour: COLOURS[layer.series ?? 0], ...layer }));
  return figure(title, [plot(coloured, { xLabel, yLabel }), names && colourKey(names)], caption);
}

function historyFigures({ table, history }) {
  return data.experiments[table].tiles.filter(({ key }) => history[key]).map(({ key, name, unit, scale }) => {
    const [first, last] = extent(history[key].map(([time]) => time));
    const along = (time) => (last > first ? (time - first) / (last - first) : 0.5);
    const points = history[key].map(([time, value, std]) =>
      [along(time), scale * value, scale * std, `${utc(time)} UTC\n${withError(scale * value, scale * std)} ${unit}`]);
    const xTicks = [...new Set([first, last])].map((time) => [along(time), utc(time).slice(5)]);
    const room = { shape: "line", opacity: 0, points: [-0.08, 1.08].map((edge) => [edge, points[0][1]]) };
    return figure(`History: ${name}`,
      plot([room, { shape: "line", opacity: 0.3, points }, { points }], { xLabel: "time (UTC)", yLabel: `${name.split(",")[0]} (${unit})`, xTicks, height: 170 }));
  });
}
