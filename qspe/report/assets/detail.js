// The dialog of one pair.

let opened = null;

function valueTiles(pair) {
  const tile = (name, text) => html("div", {}, html("small", {}, name), text);
  const number = (name, key, scale, unit) => present(pair[key]) &&
    tile(name, `${withError(scale * pair[key], scale * pair[`${key}_std`])} ${unit}`);
  const angle = ([key, symbol]) => (present(pair.measured_at) && !present(pair.errors[key])
    ? tile(symbol, "not determined") : number(symbol, key, 1, "rad"));
  return html("div", { class: "values" },
    pair.table === "gates" ? Object.entries(SYMBOLS).map(angle) : number("θ in one wait", "theta", 1, "rad"),
    number("Gate error, without leakage", "gate_error", 100, "%"),
    number("Of it, removable by Z", "compensable_error", 100, "%"),
    number("Of it, needing a retune", "retune_error", 100, "%"),
    number("Of it, from noise", "incoherent_error", 100, "%"),
    number("Depolarizing rate", "depolarizing_rate", 100, "%"),
    pair.zeta_drift > 0 && number("Drift of ζ, RMS", "zeta_drift", 1e3, "mrad"),
    pair.frame_step_std > 1 ? tile("Step of the frames", "not determined") : number("Step of the frames", "frame_step", 1, "rad"),
    number("Each circuit's own error", "circuit_error", 100, "%"),
    number(`Coupling g/2π${pair.consistent_with_zero ? ", consistent with zero" : ""}`, "coupling_hz", 1e-3, "kHz"),
    number("Detuning", "detuning_hz", 1e-3, "kHz"),
    number("up to multiples of", "detuning_alias_hz", 1e-3, "kHz"),
    number("Wait", "wait_ns", 1, "ns"));
}

function caveatsOf(pair) {
  const untrusted = pair.tried && ["failed", "stale"].includes(pair.status);
  return [
    hasEarlierValues(pair) && `The values are from run ${pair.run_id}, measured ${utc(pair.measured_at)} UTC.`,
    !data.published && pair.run_id === data.run && "This run did not publish these values.",
    !pair.tried && pair.status !== "retired" && "This pair's row is not from this run, so its counts are not shown.",
    pair.tried && !pair.evidence && (data.pruned ? "The raw counts were pruned." : "This run has no counts of the pair."),
    untrusted && pair.evidence && "The plots show this run's attempt, which is not trusted.",
    pair.evidence?.problem && `The counts could not be fitted. ${pair.evidence.problem}`,
  ].filter(Boolean);
}

function openPair(pair) {
  const dialog = byId("detail");
  const button = (text, label, onclick) => html("button", { class: "step", "aria-label": label, title: label, onclick }, text);
  const fits = pair.evidence ? [curveFigure, agreementFigure, residualFigure, spectrumFigure].map((draw) => draw(pair.evidence)) : [];
  const content = html("div", { tabindex: -1 },
    html("div", { class: "bar" },
      html("h2", {}, pair.pair, pair.table === "crosstalk" && " crosstalk", " ", badge(pair.status), " ",
        pair.simulated && html("span", { class: "simulated" }, "simulated")),
      button("←", "Previous pair", () => step(-1)), button("→", "Next pair", () => step(1)),
      button("Close", "Close", () => dialog.close())),
    pair.reasons.map((reason) => html("p", {}, reason)), command(pair.command),
    caveatsOf(pair).map((caveat) => html("p", { class: "caveat" }, caveat)),
    valueTiles(pair),
    html("div", { class: "figures" }, fits, pair.tried && [decayFigure(pair), confusionFigure(pair)]),
    html("div", { class: "figures" }, historyFigures(pair)));
  opened = pair;
  dialog.replaceChildren(content);
  if (!dialog.open) dialog.showModal();
  content.focus({ preventScroll: true });
  dialog.scrollTop = 0;
}

/** To a neighbour in the table, as it is sorted and filtered. */
function step(direction) {
  const pairs = listed.includes(opened) ? listed : data.pairs;
  openPair(pairs.at((pairs.indexOf(opened) + direction) % pairs.length));
}
