// A table for each experiment, to sort and to filter.

const URGENCY = [...BAD, "ok", "retired"];
const USUAL_ORDER = { name: "Status", sign: 1 };
const sorting = Object.fromEntries(Object.keys(data.experiments).map((table) => [table, USUAL_ORDER]));
/** The pairs in the order in which the tables show them. */
let listed = [];
/** The filters and order that are drawn, and how far the tables were scrolled under each. */
let drawnView = null;
const scrolls = new Map();

function columnsOf(table) {
  const numbers = QUANTITIES.filter((quantity) => quantity.table === table).map((quantity) => ({
    name: quantity.name, unit: quantity.unit, number: true,
    rank: (pair) => (present(valueOf(quantity, pair)) ? Math.abs(valueOf(quantity, pair)) : null),
    cell: (pair) => textOf(quantity, pair),
  }));
  return [
    { name: data.experiments[table].noun.replace(/^./, (first) => first.toUpperCase()), rank: (pair) => pair.place,
      cell: (pair) => [html("button", { class: "pair", tabindex: -1 }, pair.pair), pair.own_gate && html("small", {}, ` ${pair.own_gate}`)] },
    { name: "Status", rank: (pair) => URGENCY.indexOf(pair.status), cell: (pair) => badge(pair.status) },
    ...(data.pairs.some((pair) => pair.table === table && pair.budget.length)
      ? [{ name: "Error budget", rank: (pair) => pair.gate_error, cell: (pair) => budgetBar(pair, LARGEST_ERROR), down: true }] : []),
    ...numbers,
    timeColumn("Measured", (pair) => pair.measured_at),
    ...(data.pairs.some((pair) => pair.table === table && pair.times.zeta_offset)
      ? [timeColumn("Phases measured", (pair) => pair.phases_measured_at)] : []),
  ];
}

const timeColumn = (name, rank) => ({ name, unit: "UTC", number: true, rank, cell: (pair) => (rank(pair) ? utc(rank(pair)) : "–") });

/** A grid or line qubit under its usual name, however the command line would take it. */
const usualName = (text) => text.trim().replace(/^q?\(?(\d+)(?:\s*[_,]\s*(\d+))?\)?$/i, (_, row, column) => `q${row}${column ? `_${column}` : ""}`);

const searchable = (text) => text.toLowerCase().replaceAll("−", "-").replace(/\s+/g, " ");

/** `rows` are the pair's in the table, so that whatever they show can be found. */
function passesFilters(pair, rows) {
  const wanted = { all: true, bad: BAD.includes(pair.status), ok: pair.status === "ok", tried: pair.tried };
  const query = byId("search").value.trim();
  // A qubit's whole name means that qubit: q1_1 must not find q1_10.
  const qubits = query.split("-").map((name) => (sites.has(name) ? name : usualName(name)));
  const found = qubits.every((name) => sites.has(name))
    ? qubits.every((name) => [pair.qubit_a, pair.qubit_b].includes(name))
    : searchable([...[...rows.querySelectorAll("td")].map((cell) => cell.textContent), ...pair.reason_codes].join(" ")).includes(searchable(query));
  return found && wanted[byId("status").value];
}

function heading(table, { name, unit, number, down }) {
  const { name: sorted, sign } = sorting[table];
  const onclick = () => {
    sorting[table] = { name, sign: sorted === name ? -sign : number || down ? -1 : 1 };
    drawTables();
    remember();
    [...byId("tables").querySelectorAll("th button")].find((each) => each.name === `${table} ${name}`).focus();
  };
  const order = sorted === name ? (sign > 0 ? "ascending" : "descending") : null;
  return html("th", { class: number ? "number" : null, "aria-sort": order },
    html("button", { onclick, name: `${table} ${name}`, title: number ? "Sort by size" : "Sort" }, html("span", {}, name), unit && html("small", {}, unit)));
}

const notesOf = (pair) => [
  pair.blamed && `Shares qubit ${pair.blamed} with other failures.`,
  ...pair.reasons,
  pair.acknowledged && "Acknowledged.",
  ...pair.remarks,
].filter(Boolean);

function tableRows(pair, columns) {
  const notes = [...expiriesOf(pair), ...notesOf(pair)];
  return html("tbody", { "data-pair": pair.place, class: pair.in_italics ? "earlier" : null },
    html("tr", {}, columns.map(({ number, cell }) => html("td", { class: number ? "number" : null }, cell(pair)))),
    notes.length > 0 && html("tr", {}, html("td", { class: "wrap", colspan: columns.length },
      html("div", { class: "notes" }, notes.join(" "), " ", command(pair.command)))));
}

/** Tables that would not change are left, with their focus. */
function drawTables() {
  const view = JSON.stringify([byId("search").value, byId("status").value, sorting]);
  if (view === drawnView) return;
  const boxes = () => [...byId("tables").children];
  scrolls.set(drawnView, boxes().map((box) => [box.scrollLeft, box.scrollTop]));
  [drawnView, listed] = [view, []];
  const tables = Object.entries(sorting).map(([table, { name, sign }]) => {
    const columns = columnsOf(table);
    const { rank } = columns.find((candidate) => candidate.name === name);
    const rows = new Map(data.pairs.filter((pair) => pair.table === table).map((pair) => [pair, tableRows(pair, columns)]));
    const pairs = [...rows.keys()]
      .filter((pair) => passesFilters(pair, rows.get(pair)))
      .sort((a, b) => present(rank(b)) - present(rank(a)) || sign * (rank(a) - rank(b)));
    listed.push(...pairs);
    return pairs.length > 0 && html("div", { class: "scroll" }, html("table", {},
      html("thead", {}, html("tr", {}, columns.map((each) => heading(table, each)))),
      pairs.map((pair) => rows.get(pair))));
  });
  byId("tables").replaceChildren(...tables.filter(Boolean));
  scrolls.get(view)?.forEach((offsets, i) => boxes()[i].scrollTo(...offsets));
  const parts = listed.find((pair) => pair.budget.length)?.budget.map(([name]) => name);
  byId("budget-key").replaceChildren(...(parts ? ["Error budget:", colourKey(parts)] : []));
  for (const box of boxes()) box.querySelector(".pair").tabIndex = 0;
  for (const each of byId("tables").querySelectorAll(".command")) each.tabIndex = -1; // The pair's page has it too.
  const italics = listed.some((pair) => pair.in_italics) ? " Values in italics are from other runs." : "";
  byId("shown").textContent = `${listed.length} of ${data.pairs.length} shown.${italics}`;
}

function showQubit(name) {
  [byId("search").value, byId("status").value] = [name, "all"];
  drawTables();
  remember();
  byId("pairs").scrollIntoView({ behavior: "smooth" });
}
