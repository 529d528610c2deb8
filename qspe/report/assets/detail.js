// The dialog of one pair.

let opened = null;

function valueTiles(pair) {
  const tile = (name, text) => html("div", {}, html("small", {}, name), text);
  const valueTile = ({ key, name, unit, scale }) => (pair.undetermined.includes(key) ? tile(name, "not determined")
    : pair[`${key}_under`] ? tile(name, `${upperLimit({ key, scale }, pair)} ${unit}`)
    : present(pair[key]) && tile(name, `${withError(scale * pair[key], scale * pair[`${key}_std`])} ${unit}`));
  return html("div", { class: "values" }, tilesOf(pair).map(valueTile));
}

const ageLine = ({ name, measured, until, expired }) => html("p", { class: `age ${expired ? "caveat" : "quiet"}` },
  `${name}: measured ${utc(measured)} UTC, ${expired ? "expired" : "valid until"} ${utc(until)} UTC.`);

function caveatsOf(pair) {
  const untrusted = pair.status === "failed" || (pair.tried && pair.status === "stale");
  return [
    hasEarlierValues(pair) && `The whole gate was last measured by run ${pair.run_id}.`,
    !data.published && pair.run_id === data.run && "This run did not publish these values.",
    !present(pair.has_counts) && pair.status !== "retired" && "This run did not measure this pair's whole gate, so its counts are not shown.",
    pair.has_counts === false && (pair.pruned ? "The raw counts were pruned." : "This run has no counts of the pair."),
    untrusted && pair.evidence && "The plots show an attempt that is not trusted.",
    pair.evidence?.problem && `The counts could not be fitted. ${pair.evidence.problem}`,
  ].filter(Boolean);
}

function pairContent(pair, ...buttons) {
  const fits = pair.evidence ? [populationFigure, curveFigure, searchFigure, effectFigure, agreementFigure, residualFigure, spectrumFigure].map((draw) => draw(pair.evidence, pair)) : [];
  return html("div", { tabindex: -1 },
    html("div", { class: "bar" },
      html("h2", {}, pair.pair, ` ${pair.own_gate || data.experiments[pair.table].tag} `, badge(pair.status), " ",
        pair.simulated && html("span", { class: "simulated" }, "simulated")),
      buttons),
    notesOf(pair).map((reason) => html("p", {}, reason)), command(pair.command),
    caveatsOf(pair).map((caveat) => html("p", { class: "caveat" }, caveat)),
    pair.ages.map(ageLine), valueTiles(pair), budgetFigure(pair),
    html("div", { class: "figures" }, retuneFigure(pair), fits, pair.plots.map(ownFigure), decayFigure(pair), confusionFigure(pair)),
    html("div", { class: "figures" }, historyFigures(pair)));
}

function openPair(pair) {
  const dialog = byId("detail");
  const button = (text, label, onclick) => html("button", { class: "step", "aria-label": label, title: label, onclick }, text);
  const content = pairContent(pair, button("←", "Previous pair", () => step(-1)), button("→", "Next pair", () => step(1)),
    button("Close", "Close", closePair));
  const focused = dialog.contains(document.activeElement) && document.activeElement.getAttribute("aria-label");
  opened = pair;
  dialog.replaceChildren(content);
  if (!dialog.open) dialog.showModal();
  ([...content.querySelectorAll(".step")].find((each) => each.title === focused) ?? content).focus({ preventScroll: true });
  dialog.scrollTop = 0;
}

/** To a neighbour in the table, as it is sorted and filtered. */
function step(direction) {
  const pairs = listed.includes(opened) ? listed : data.pairs;
  openPair(pairs.at((pairs.indexOf(opened) + direction) % pairs.length));
  remember();
}

/** The pair that was last seen keeps the focus, where the table lists it. */
function closePair() {
  const row = byId("tables").querySelector(`[data-pair="${opened.place}"] .pair`);
  opened = null;
  byId("detail").close();
  if (byId("tables").contains(document.activeElement) && row) rove(row);
  remember();
}
