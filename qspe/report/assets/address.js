// The page's address holds the pair, the colouring and the filters, so it can be sent and reloaded.

const quantityName = (quantity) => quantity && `${quantity.table}.${quantity.key}`;
const pairName = ({ table, pair }) => [data.experiments[table].tag, pair].filter(Boolean).join(":");

/** With `isStep`, Back returns to what was shown before. */
function remember(isStep = false) {
  const place = byId("quantity").selectedIndex;
  const state = {
    pair: opened && pairName(opened),
    colour: place > 0 && quantityName(QUANTITIES[place]),
    filter: byId("search").value,
    status: byId("status").value !== "all" && byId("status").value,
  };
  const hash = `#${new URLSearchParams(Object.entries(state).filter(([, value]) => value))}`;
  if (hash !== (location.hash || "#")) history[isStep ? "pushState" : "replaceState"](null, "", hash);
}

function showAddress() {
  const state = new URLSearchParams(location.hash.slice(1));
  const place = Math.max(QUANTITIES.map(quantityName).indexOf(state.get("colour")), 0);
  byId("quantity").selectedIndex = place;
  byId("search").value = state.get("filter") ?? "";
  byId("status").value = state.get("status");
  byId("status").value ||= "all";
  drawMap(QUANTITIES[place]);
  drawTables();
  opened = data.pairs.find((pair) => pairName(pair) === state.get("pair")) ?? null;
  if (opened) openPair(opened);
  else byId("detail").close();
}
