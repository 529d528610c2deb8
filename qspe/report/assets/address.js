// The page's address holds the pair, the colouring, the filters and the order, so it can be sent and reloaded.

const quantityName = (quantity) => quantity && `${quantity.table}.${quantity.key}`;
const pairName = ({ table, pair }) => [data.experiments[table].tag, pair].filter(Boolean).join(":");
const orderName = ({ name, sign }) => (sign < 0 ? `-${name}` : name);

let wasTyping = false;

/** Each change is a step for Back to undo, and a word that `isTyping` in the filter is one. */
function remember(isTyping = false) {
  const place = byId("quantity").selectedIndex;
  const orders = Object.entries(sorting).filter(([, order]) => orderName(order) !== orderName(USUAL_ORDER));
  const state = {
    pair: opened && pairName(opened),
    colour: place > 0 && quantityName(QUANTITIES[place]),
    filter: byId("search").value,
    status: byId("status").value !== "all" && byId("status").value,
    ...Object.fromEntries(orders.map(([table, order]) => [`sort.${table}`, orderName(order)])),
  };
  const hash = `#${new URLSearchParams(Object.entries(state).filter(([, value]) => value))}`;
  if (hash === (location.hash || "#")) return;
  history[isTyping && wasTyping ? "replaceState" : "pushState"](null, "", hash);
  wasTyping = isTyping;
  byId("unknown").textContent = "";
}

function orderIn(state, table) {
  const orders = columnsOf(table).flatMap(({ name }) => [1, -1].map((sign) => ({ name, sign })));
  return orders.find((order) => orderName(order) === state.get(`sort.${table}`)) ?? USUAL_ORDER;
}

function showAddress() {
  const state = new URLSearchParams(location.hash.slice(1));
  const place = Math.max(QUANTITIES.map(quantityName).indexOf(state.get("colour")), 0);
  wasTyping = false;
  if (place !== byId("quantity").selectedIndex || !byId("map").firstChild) drawMap(QUANTITIES[place]);
  byId("quantity").selectedIndex = place;
  byId("search").value = state.get("filter") ?? "";
  byId("status").value = state.get("status");
  byId("status").value ||= "all";
  for (const table of Object.keys(sorting)) sorting[table] = orderIn(state, table);
  drawTables();
  const name = state.get("pair");
  opened = data.pairs.find((pair) => pairName(pair) === name) ?? null;
  byId("unknown").textContent = name && !opened ? `This report has no pair ${name}.` : "";
  if (opened) openPair(opened);
  else byId("detail").close();
  if (name && !opened) scrollTo(0, 0);
}
