// What moves in the report: sorting and finding links, and choosing one in the graph.
// It follows graph.js in one inline module. The report reads the same without either.

const table = document.getElementById("links");
const filter = document.getElementById("filter");
const body = table.tBodies[0];
const headers = [...table.tHead.rows[0].cells];
const rows = [...body.rows];
const collator = new Intl.Collator("en", { numeric: true });

function showMatches() {
  const wanted = filter.value.toLowerCase();
  let room = Number(table.dataset.atOnce);
  for (const row of [...body.rows]) {
    row.hidden = !(room > 0 && row.cells[0].textContent.toLowerCase().includes(wanted));
    if (!row.hidden) room -= 1;
  }
}

function sortBy(column) {
  const sign = headers[column].ariaSort === "ascending" ? -1 : 1;
  headers.forEach((header) => header.removeAttribute("aria-sort"));
  headers[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const keyOf = (cell) => (column ? parseFloat(cell.dataset.value) : cell.textContent);
  // A link without a value goes last either way.
  const compare = column
    ? (a, b) => isNaN(a) - isNaN(b) || sign * (a - b)
    : (a, b) => sign * collator.compare(a, b);
  const sorted = rows.map((row) => [keyOf(row.cells[column]), row]);
  sorted.sort(([a], [b]) => compare(a, b));
  body.replaceChildren();
  for (const [, row] of sorted) body.append(row);
  showMatches();
}

function showChosen(place) {
  const row = rows[place];
  body.querySelector(".chosen")?.classList.remove("chosen");
  const line = document.getElementById("chosen");
  if (!row) {
    line.textContent = "Click a link for its figures. A white one is off the air, or left no trace.";
    return;
  }
  row.classList.add("chosen");
  graph.showNeighbors(row.dataset.neighbors.split(" ").filter(Boolean).map(Number));
  line.textContent = headers
    .map((header, column) => `${header.textContent} ${row.cells[column].textContent}`)
    .join(" · ");
}

const graph = new Graph(document.getElementById("graph"), showChosen);
showChosen(null);

headers.forEach((header, column) => header.addEventListener("click", () => sortBy(column)));
filter.addEventListener("input", showMatches);

for (const save of document.querySelectorAll(".save")) {
  save.href = save.closest("figure").querySelector("img").src;
  save.hidden = false;
}
