"use strict";

function compareCells(a, b, direction) {
  const missing = (cell) => cell.textContent.trim() === "–";
  if (missing(a) || missing(b)) return missing(a) - missing(b);
  if (a.dataset.number && b.dataset.number) return direction * (a.dataset.number - b.dataset.number);
  return direction * a.textContent.localeCompare(b.textContent, undefined, { numeric: true });
}

function sortBy(header) {
  const body = header.closest("table").tBodies[0];
  const descending = header.getAttribute("aria-sort") === "ascending";
  for (const other of header.parentElement.children) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", descending ? "descending" : "ascending");
  const cell = (row) => row.cells[header.cellIndex];
  body.append(...[...body.rows].sort((a, b) => compareCells(cell(a), cell(b), descending ? -1 : 1)));
}

for (const header of document.querySelectorAll("th")) {
  const cells = [...header.closest("table").tBodies[0].rows].map((row) => row.cells[header.cellIndex]);
  for (const cell of cells) cell.dataset.label = header.textContent;
  if (cells.some((cell) => cell.dataset.number)) {
    for (const cell of [header, ...cells]) cell.classList.add("numbers");
  }
  if (cells.length < 2 || cells.some((cell) => cell.classList.contains("drawn"))) continue;
  const button = document.createElement("button");
  button.append(...header.childNodes);
  header.append(button);
  header.addEventListener("click", () => sortBy(header));
}

// A line must not break inside a flag, a place, "p = 0.01" or "6 mm".
const UNBROKEN = /((?<![\w-])--[a-z][a-z-]{0,24}|\([−\d, ]{7,20}\) mm|\b[nprz] = −?[\d.]+|[\d.]+ (?:mm|s|Hz)\b)/;
for (const block of document.querySelectorAll("main p, main pre")) {
  for (const text of [...block.childNodes].filter((node) => node instanceof Text)) {
    const span = (textContent) => Object.assign(document.createElement("span"), { className: "unbroken", textContent });
    text.replaceWith(...text.data.split(UNBROKEN).map((piece, index) => (index % 2 ? span(piece) : piece)));
  }
}

const zoom = document.getElementById("zoom");
zoom.addEventListener("click", () => zoom.close());
for (const drawing of document.querySelectorAll("[data-zoom]")) {
  const enlarge = () => {
    zoom.replaceChildren(drawing.cloneNode(true));
    zoom.showModal();
  };
  drawing.addEventListener("click", enlarge);
  drawing.addEventListener("keydown", (event) => event.key === "Enter" && enlarge());
}

for (const link of document.querySelectorAll("nav a")) {
  link.addEventListener("click", () => (document.querySelector(link.hash).open = true));
}
