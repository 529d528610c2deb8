// The map and each table are one stop of Tab. The arrow keys move within them.

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

function rove(element) {
  for (const other of element.closest("table, svg").querySelectorAll(".pair, .coupler")) other.setAttribute("tabindex", -1);
  element.setAttribute("tabindex", 0);
  element.focus();
}

function rowAfter(button, key) {
  const rows = [...button.closest("table").querySelectorAll(".pair")];
  const place = rows.indexOf(button);
  return rows[{ ArrowUp: place - 1, ArrowDown: place + 1, Home: 0, End: rows.length - 1 }[key]];
}

/** The nearest one in that direction. */
function couplerAfter(coupler, [dx, dy]) {
  const middle = (each) => route(data.pairs[each.dataset.pair]);
  const from = middle(coupler);
  return [...byId("map").querySelectorAll(".coupler")]
    .map((each) => [each, middle(each).x - from.x, middle(each).y - from.y])
    .filter(([, x, y]) => x * dx + y * dy > 0)
    .map(([each, x, y]) => [each, Math.hypot(x, y) + 0.5 * Math.abs(x * dy - y * dx)])
    .sort((a, b) => a[1] - b[1])[0]?.[0];
}

function onKey(event) {
  const { key, target } = event;
  if (event.altKey || event.ctrlKey || event.metaKey) return;
  let next;
  if (["Enter", " "].includes(key) && target.matches(".coupler, .command")) target.dispatchEvent(new MouseEvent("click", { bubbles: true }));
  else if (opened && ARROWS[key]?.[0]) step(ARROWS[key][0]);
  else if (key === "/" && !opened && !target.matches("input")) byId("search").focus();
  else if (target.id === "search" && ["ArrowDown", "Enter"].includes(key) && (next = byId("tables").querySelector(".pair"))) rove(next);
  else if (target.matches("#tables .pair") && (next = rowAfter(target, key))) rove(next);
  else if (target.matches(".coupler") && ARROWS[key] && (next = couplerAfter(target, ARROWS[key]))) rove(next);
  else return;
  event.preventDefault();
}
