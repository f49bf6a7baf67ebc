"use strict";
// The page is whole without this script. It adds sorting, filtering and copying, and never writes markup.

function sortBy(header, body) {
  const isNumber = header.classList.contains("number");
  const before = header.getAttribute("aria-sort");
  const descending = before ? before === "ascending" : isNumber;
  for (const other of header.parentElement.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", descending ? "descending" : "ascending");
  const compare = isNumber ? (a, b) => a - b : new Intl.Collator("en", { numeric: true }).compare;
  const keyed = Array.from(body.rows, (row) => {
    const cell = row.cells[header.cellIndex];
    return { row, key: isNumber ? Number(cell.dataset.value) : cell.textContent };
  });
  keyed.sort((a, b) => (descending ? compare(b.key, a.key) : compare(a.key, b.key)));
  for (const { row } of keyed) body.append(row);
}

function filter(text, body, count) {
  const words = text.toLowerCase().split(/\s+/);
  let shown = 0;
  for (const row of body.rows) {
    const cells = Array.from(row.cells, (cell) => cell.textContent.toLowerCase()).join(" ");
    row.hidden = !words.every((word) => cells.includes(word));
    if (!row.hidden) shown += 1;
  }
  count.textContent = `${shown} of ${body.rows.length}`;
}

for (const listing of document.querySelectorAll(".listing")) {
  const [body, input, count] = ["tbody", "input", "output"].map((name) => listing.querySelector(name));
  for (const header of listing.querySelectorAll("th")) header.addEventListener("click", () => sortBy(header, body));
  input.addEventListener("input", () => filter(input.value, body, count));
  input.parentElement.hidden = false;
  filter(input.value, body, count);
}

for (const button of document.querySelectorAll(".copy")) {
  button.hidden = false;
  button.addEventListener("click", async () => {
    const code = button.previousElementSibling;
    getSelection().selectAllChildren(code);
    await navigator.clipboard?.writeText(code.textContent);
  });
}

function openLinked() {
  const linked = document.getElementById(location.hash.slice(1));
  const details = linked?.closest("details");
  if (details && !details.open) {
    details.open = true;
    linked.scrollIntoView();
  }
}
addEventListener("hashchange", openLinked);
openLinked();
