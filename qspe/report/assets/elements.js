// Making elements. Text only ever enters as text nodes, so a name cannot become markup.

const data = JSON.parse(document.getElementById("data").textContent);
data.pairs.forEach((pair, place) => (pair.place = place));

const byId = (id) => document.getElementById(id);
const present = (value) => value !== null && value !== undefined;

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (present(value)) element.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) if (child) element.append(child);
  return element;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const badge = (status) => html("span", { class: `badge ${status}` }, status);
const command = (text) => text && html("code", { class: "command", title: "Copy", role: "button", tabindex: 0 }, text);

const minus = (text) => text.replace("-", "−");
const brief = (value, digits = 3) => minus(String(Number(value.toPrecision(digits))));
const utc = (seconds) => new Date(1000 * seconds).toISOString().slice(0, 16).replace("T", " ");
const extent = (values) => values.reduce(([a, b], x) => [Math.min(a, x), Math.max(b, x)], [Infinity, -Infinity]);

/** A value to the second digit of its error. */
function withError(value, std) {
  if (!std) return brief(value);
  const decimals = Math.min(Math.max(1 - Math.floor(Math.log10(std)), 0), 12);
  return `${minus(value.toFixed(decimals))} ± ${std.toFixed(decimals)}`;
}
