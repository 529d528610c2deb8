// Wiring.

function copy(element) {
  // Where the browser refuses, the click has still selected the text.
  navigator.clipboard?.writeText(element.textContent).then(() => {
    element.classList.add("copied");
    setTimeout(() => element.classList.remove("copied"), 1500);
  }, () => {});
}

document.addEventListener("click", ({ target }) => {
  const holder = target.closest("[data-pair]");
  if (target.matches(".command")) copy(target);
  else if (holder) openPair(data.pairs[holder.dataset.pair]);
  else if (target === byId("detail")) target.close();
});

document.addEventListener("keydown", (event) => {
  const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (byId("detail").open && direction) step(direction);
  else if (event.key === "Enter" && event.target.matches(".coupler")) openPair(data.pairs[event.target.dataset.pair]);
});

fill(byId("quantity"), { onchange: ({ target }) => drawMap(QUANTITIES[target.selectedIndex]) },
  QUANTITIES.map(({ key, name }) => html("option", { value: key }, name)));
byId("quantity").disabled = QUANTITIES.length === 0;
byId("search").addEventListener("input", drawTables);
byId("status").addEventListener("change", drawTables);
drawMap(QUANTITIES[0]);
drawTables();
