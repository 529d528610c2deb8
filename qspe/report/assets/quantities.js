// What can be shown of a pair. `of` gives a value and its error, in the table's units.

const SYMBOLS = { theta: "θ", zeta: "ζ", chi: "χ", gamma: "γ", phi: "φ" };
const BAD = ["failed", "stale", "flagged"];
const column = (name) => (pair) => [pair[name], pair[`${name}_std`]];
const COMPENSABLE = "Z rotations can remove it.";
const ANGLE_NOTES = {
  theta: "The swap angle.",
  zeta: `The difference of the qubits' phases. ${COMPENSABLE}`,
  chi: "The phase of the swap, which matters only as far as the gate swaps.",
  gamma: `The qubits' common phase. ${COMPENSABLE}`,
  phi: "The conditional phase.",
};

const QUANTITIES = [
  { key: "gate_error", name: "Gate error", unit: "%", scale: 100, of: column("gate_error"),
    note: "The average infidelity to the nominal gate. Leakage is not in it." },
  ...Object.entries(SYMBOLS).map(([angle, symbol]) => ({
    key: angle, name: `${symbol} − nominal`, unit: "mrad", scale: 1e3, signed: true, note: ANGLE_NOTES[angle],
    of: (pair) => [pair.errors[angle], pair[`${angle}_std`]],
  })),
  { key: "depolarizing_rate", name: "Depolarizing rate", unit: "%", scale: 100, of: column("depolarizing_rate"),
    note: "Per cycle of gate and one moment. Relaxation and dephasing are not in it." },
  { key: "theta_change", name: "Change of θ", unit: "mrad", scale: 1e3, signed: true,
    of: (pair) => pair.moves.theta ?? [], note: "Since the previous publication." },
  { key: "change", name: "Largest change", unit: "σ", scale: 1, of: largestChange,
    note: "Of any angle since the previous publication. Chance alone gives up to about 3σ." },
  { key: "coupling", table: "crosstalk", name: "Crosstalk g/2π", unit: "kHz", scale: 1e-3, of: column("coupling_hz"),
    note: "The coupling of idle qubits. It holds only if the detuning is on the right alias." },
  { key: "detuning", table: "crosstalk", name: "Detuning", unit: "kHz", scale: 1e-3, signed: true,
    of: (pair) => [pair.detuning_hz], note: "Known only up to multiples of 1/wait." },
]
  .map((quantity) => ({ table: "gates", ...quantity }))
  .filter((quantity) => data.pairs.some((pair) => present(valueOf(quantity, pair))));

function largestChange(pair) {
  const sigmas = Object.values(pair.moves).map(([size, std]) => Math.abs(size) / std);
  return sigmas.length ? [Math.max(...sigmas)] : [];
}

function valueOf(quantity, pair) {
  const [value] = pair.table === quantity.table ? quantity.of(pair) : [];
  return present(value) ? value * quantity.scale : null;
}

function textOf(quantity, pair) {
  const value = valueOf(quantity, pair);
  if (!present(value)) return "–";
  const std = quantity.of(pair)[1];
  return std ? withError(value, std * quantity.scale) : minus(Math.abs(value) < 100 ? value.toPrecision(3) : value.toFixed(0));
}

const hasEarlierValues = (pair) => present(pair.run_id) && pair.run_id !== data.run;
