// A table for each experiment, to sort and to filter.

const URGENCY = [...BAD, "ok", "retired"];
const sorting = Object.fromEntries(Object.keys(data.experiments).map((table) => [table, { name: "Status", sign: 1 }]));
/** The pairs in the order in which the tables show them. */
let listed = [];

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
    { name: "Measured", unit: "UTC", number: true, rank: (pair) => pair.measured_at,
      cell: (pair) => (pair.measured_at ? utc(pair.measured_at) : "–") },
  ];
}

/** A grid or line qubit under its usual name, however the command line would take it. */
const usualName = (text) => text.trim().replace(/^q?\(?(\d+)(?:\s*[_,]\s*(\d+))?\)?$/i, (_, row, column) => `q${row}${column ? `_${column}` : ""}`);

function passesFilters(pair) {
  const wanted = { all: true, bad: BAD.includes(pair.status), ok: pair.status === "ok", tried: pair.tried };
  const query = byId("search").value.trim();
  // A qubit's whole name means that qubit: q1_1 must not find q1_10.
  const qubits = query.split("-").map((name) => (sites.has(name) ? name : usualName(name)));
  const found = qubits.every((name) => sites.has(name))
    ? qubits.every((name) => [pair.qubit_a, pair.qubit_b].includes(name))
    : [pair.pair, pair.status, ...pair.reasons, ...pair.reason_codes].join(" ").toLowerCase().includes(query.toLowerCase());
  return found && wanted[byId("status").value];
}

function heading(table, { name, unit, number, down }) {
  const { name: sorted, sign } = sorting[table];
  const onclick = () => {
    sorting[table] = { name, sign: sorted === name ? -sign : number || down ? -1 : 1 };
    drawTables();
    [...byId("tables").querySelectorAll("th button")].find((each) => each.name === `${table} ${name}`).focus();
  };
  const order = sorted === name ? (sign > 0 ? "ascending" : "descending") : null;
  return html("th", { class: number ? "number" : null, "aria-sort": order },
    html("button", { onclick, name: `${table} ${name}`, title: number ? "Sort by size" : "Sort" }, html("span", {}, name), unit && html("small", {}, unit)));
}

function tableRows(pair, columns) {
  const notes = [
    pair.blamed && `Shares qubit ${pair.blamed} with other failures.`,
    ...pair.reasons,
    pair.acknowledged && "Acknowledged.",
    ...pair.remarks,
  ].filter(Boolean);
  return html("tbody", { "data-pair": pair.place, class: pair.in_italics ? "earlier" : null },
    html("tr", {}, columns.map(({ number, cell }) => html("td", { class: number ? "number" : null }, cell(pair)))),
    notes.length > 0 && html("tr", {}, html("td", { class: "wrap", colspan: columns.length }, notes.join(" "), " ", command(pair.command))));
}

function drawTables() {
  listed = [];
  const tables = Object.entries(sorting).map(([table, { name, sign }]) => {
    const columns = columnsOf(table);
    const { rank } = columns.find((candidate) => candidate.name === name);
    const pairs = data.pairs
      .filter((pair) => pair.table === table && passesFilters(pair))
      .sort((a, b) => present(rank(b)) - present(rank(a)) || sign * (rank(a) - rank(b)));
    listed.push(...pairs);
    return pairs.length > 0 && html("div", { class: "scroll" }, html("table", {},
      html("thead", {}, html("tr", {}, columns.map((each) => heading(table, each)))),
      pairs.map((pair) => tableRows(pair, columns))));
  });
  byId("tables").replaceChildren(...tables.filter(Boolean));
  for (const table of byId("tables").children) table.querySelector(".pair").tabIndex = 0;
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
