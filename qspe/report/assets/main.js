// Wiring.

function copy(element) {
  // Where the browser refuses, the text is at least selected.
  getSelection().selectAllChildren(element);
  navigator.clipboard?.writeText(element.textContent).then(() => {
    element.classList.add("copied");
    setTimeout(() => element.classList.remove("copied"), 1500);
  }, () => {});
}

document.addEventListener("click", ({ target }) => {
  const holder = target.closest("[data-pair]");
  if (target.matches(".command")) copy(target);
  else if (target === byId("detail")) closePair();
  else if (holder) {
    openPair(data.pairs[holder.dataset.pair]);
    remember();
  }
});
document.addEventListener("keydown", onKey);
byId("detail").addEventListener("cancel", (event) => {
  event.preventDefault();
  closePair();
});
byId("skip").addEventListener("click", () => byId("search").focus());

fill(byId("quantity"), {}, QUANTITIES.map(({ key, name }) => html("option", { value: key }, name)));
byId("quantity").disabled = QUANTITIES.length === 0;
for (const [id, draw] of Object.entries({
  quantity: () => drawMap(QUANTITIES[byId("quantity").selectedIndex]),
  status: drawTables,
  search: drawTables,
})) {
  byId(id).addEventListener("input", () => {
    draw();
    remember(id === "search");
  });
}
addEventListener("popstate", showAddress);
showAddress();
