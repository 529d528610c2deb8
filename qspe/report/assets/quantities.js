// What can be shown of a pair. Each experiment says which quantities it has.

const BAD = ["failed", "stale", "flagged"];
const QUANTITIES = Object.entries(data.experiments)
  .flatMap(([table, { mapped }]) => mapped.map((quantity) => ({ table, ...quantity })))
  .filter((quantity) => data.pairs.some((pair) => present(valueOf(quantity, pair))));

function valueOf(quantity, pair) {
  const value = pair.table === quantity.table ? pair[quantity.key] : null;
  return present(value) ? value * quantity.scale : null;
}

function textOf(quantity, pair) {
  const value = valueOf(quantity, pair);
  if (!present(value)) return "–";
  const std = pair[`${quantity.key}_std`];
  return std ? withError(value, std * quantity.scale) : minus(Math.abs(value) < 100 ? value.toPrecision(3) : value.toFixed(0));
}

const hasEarlierValues = (pair) => present(pair.run_id) && pair.run_id !== data.run;
