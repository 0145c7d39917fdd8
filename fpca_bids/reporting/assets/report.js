// Tabs and their links, sortable tables, and enlarging and saving pictures.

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

function makeSortable(table) {
  for (const header of table.querySelectorAll("th")) {
    const cells = [...table.tBodies[0].rows].map((row) => row.cells[header.cellIndex]);
    for (const cell of cells) cell.dataset.label = header.textContent;
    if (cells.some((cell) => cell.dataset.number)) {
      for (const cell of [header, ...cells]) cell.classList.add("numbers");
    }
    if (cells.length < 2 || cells.some((cell) => cell.classList.contains("drawn"))) continue;
    header.append(make("button", {}, ...header.childNodes));
    header.addEventListener("click", () => sortBy(header));
  }
}

document.querySelectorAll("table").forEach(makeSortable);

// A line must not break inside a flag, a place, "p = 0.01" or "6 mm".
const UNBROKEN = /((?<![\w-])--[a-z][a-z-]{0,24}|\([−\d, ]{7,20}\) mm|\b[nprz] = −?[\d.]+|[\d.]+ (?:mm|s|Hz)\b)/;
for (const block of document.querySelectorAll("main p, main pre, #next li")) {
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

for (const figure of document.querySelectorAll("figure")) {
  const save = () => savePictures(figure.dataset.title, [...figure.querySelectorAll("img")]);
  figure.querySelector("h3, .caption").append(button("Save figure", save));
}

// An address such as #glm/task-faces?map=1&point=20 names a tab, a result in it, and the explorer's state.
const explorers = new Map();

async function openAddress() {
  const [anchor, query] = location.hash.slice(1).split("?");
  const target = document.getElementById(anchor);
  const tab = target?.closest(".tab") ?? document.getElementById("summary");
  const section = target?.closest(".section") ?? tab.querySelector(".section");
  for (const part of document.querySelectorAll(".tab, .section")) part.classList.toggle("open", part === tab || part === section);
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = [tab, section].some((part) => part && link.hash === `#${part.id}`) ? "page" : null;
  }
  scrollTo(0, 0);
  const root = section?.querySelector(".explorer");
  if (!root) return;
  let pending;
  const remember = (state) => {
    // Browsers limit how often an address may change, and dragging would pass that.
    clearTimeout(pending);
    pending = setTimeout(() => section.matches(".open") && history.replaceState(null, "", `#${section.id}?${new URLSearchParams(state)}`), 150);
  };
  if (!explorers.has(root)) explorers.set(root, startExplorer(root, remember));
  (await explorers.get(root))(Object.fromEntries(new URLSearchParams(query)));
}

addEventListener("hashchange", openAddress);
addEventListener("load", () => scrollTo(0, 0));
addEventListener("beforeprint", () => document.querySelectorAll("details:not(.files)").forEach((part) => (part.open = true)));
openAddress();
