// What can be shown of a pair. Each experiment says which quantities it has.

const BAD = ["failed", "stale", "flagged"];
const QUANTITIES = Object.entries(data.experiments)
  .flatMap(([table, { mapped }]) => mapped.map((quantity) => ({ table, ...quantity })))
  .filter((quantity) => data.pairs.some((pair) => present(valueOf(quantity, pair))));

function valueOf(quantity, pair) {
  const value = pair.table === quantity.table ? pair[quantity.key] : null;
  return present(value) ? value * quantity.scale : null;
}

/** No swap was seen, so the value says only how large one could be. */
const upperLimit = ({ key, scale }, pair) => `< ${brief(scale * pair[`${key}_under`], 2)}`;

function textOf(quantity, pair) {
  const value = valueOf(quantity, pair);
  if (!present(value)) return "–";
  if (pair[`${quantity.key}_under`]) return upperLimit(quantity, pair);
  const std = pair[`${quantity.key}_std`];
  return std ? withError(value, std * quantity.scale) : minus(Math.abs(value) < 100 ? value.toPrecision(3) : value.toFixed(0));
}

const hasEarlierValues = (pair) => present(pair.run_id) && pair.run_id !== data.run;

const timeOf = (quantity, pair) => pair.times[quantity?.key] ?? pair.measured_at;
const expiriesOf = (pair) => pair.ages.filter(({ expired }) => expired).map(({ name, until }) => `${name} expired ${utc(until)} UTC.`);

/** What a pair's page lists, under its own qubits' names. */
const tilesOf = (pair) => data.experiments[pair.table].tiles
  .filter(({ key }) => !pair.omitted.includes(key))
  .map((tile) => ({ ...tile, name: tile.name.replace(/the (first|second) qubit/, (_, which) => (which === "first" ? pair.qubit_a : pair.qubit_b)) }));

const LARGEST_ERROR = Math.max(0, ...data.pairs.map((pair) => pair.gate_error ?? 0));
const partText = ([name, size]) => (present(size) ? `${name} ${brief(Number((100 * size).toFixed(6)), 2)}%` : `${name}: not measured`);

/** The parts of a pair's error side by side, in a bar that a `whole` error would fill. */
const budgetBar = ({ budget }, whole) => budget.length > 0 &&
  html("div", { class: "budget", role: "img", "aria-label": budget.map(partText).join(", ") },
    budget.map((part, i) => html("span", { title: partText(part), style: `width: ${(100 * part[1]) / whole}%; background: ${COLOURS[i]}` })));
