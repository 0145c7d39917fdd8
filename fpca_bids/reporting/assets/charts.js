// Line charts in SVG, and saving pictures and numbers. Text is only ever set as textContent.

const LINE_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#B8A800", "#882255", "#44AA99"];

function make(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function shown(value) {
  if (!Number.isFinite(value)) return "–";
  const rounded = Number(value.toPrecision(3));
  const small = rounded !== 0 && Math.abs(rounded) < 1e-4;
  return (small ? rounded.toExponential() : String(rounded)).replaceAll("-", "−");
}

function button(text, action) {
  return make("button", { type: "button", className: "tool", onclick: action }, text);
}

function download(name, ending, blob) {
  const href = URL.createObjectURL(blob);
  make("a", { href, download: `${name.replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 100)}.${ending}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10000);
}

// Save images or canvases as one PNG, side by side or one below the other.
function savePictures(name, parts, across = false) {
  const sizes = parts.map((part) => [part.naturalWidth || part.width, part.naturalHeight || part.height]);
  const extent = (axis, summed) => sizes.reduce((all, size) => (summed ? all + size[axis] : Math.max(all, size[axis])), 0);
  const canvas = make("canvas", { width: extent(0, across), height: extent(1, !across) });
  const pen = canvas.getContext("2d");
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  let offset = 0;
  parts.forEach((part, index) => {
    pen.drawImage(part, across ? offset : 0, across ? 0 : offset);
    offset += sizes[index][across ? 0 : 1];
  });
  canvas.toBlob((blob) => download(name, "png", blob));
}

function tableCell(value) {
  if (typeof value === "number") return Number.isFinite(value) ? String(Number(value.toPrecision(6))) : "n/a";
  // As in our saved tables, an apostrophe keeps a spreadsheet from running text as a formula.
  const text = /^'*[=+@\t\r-]/.test(value) ? `'${value}` : value;
  return /["\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function chartNumbers(chart) {
  const columns = [[chart.xLabel, ...(chart.names ?? chart.x)]];
  for (const { name, y, band } of chart.lines) {
    columns.push([name, ...y]);
    if (band) columns.push([`${name} low`, ...y.map((v, i) => v - band[i])], [`${name} high`, ...y.map((v, i) => v + band[i])]);
  }
  return columns[0].map((_, row) => columns.map((column) => tableCell(column[row])).join("\t") + "\n").join("");
}

// About `count` round numbers from low to high.
function ticks(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

// The unbroken stretches of a curve, as lists of indices.
function stretches(y) {
  const found = [[]];
  y.forEach((value, index) => (Number.isFinite(value) ? found.at(-1).push(index) : found.push([])));
  return found.filter((stretch) => stretch.length);
}

// `chart` has title, xLabel, yLabel, x or names, lines of {name, y, band}, and perhaps a range.
function drawChart(chart, width, height) {
  const left = 58, right = width - 12, top = 8, bottom = height - 40;
  const x = chart.names ? chart.names.map((_, index) => index) : chart.x;
  const [start, end] = chart.names || x.length < 2 ? [x[0] - 0.5, x.at(-1) + 0.5] : [x[0], x.at(-1)];
  let [low, high] = chart.range ?? [0, 0];
  for (const { y, band } of chart.lines) {
    for (const index of stretches(y).flat()) {
      low = Math.min(low, y[index] - (band?.[index] || 0));
      high = Math.max(high, y[index] + (band?.[index] || 0));
    }
  }
  if (high === low) high = low + 1;
  const across = (value) => +(left + ((right - left) * (value - start)) / (end - start)).toFixed(1);
  const down = (value) => +(bottom - ((bottom - top) * (value - low)) / (high - low)).toFixed(1);
  const look = { "font-family": "system-ui, sans-serif", "font-size": 12, "text-anchor": "middle", fill: "#55606c" };
  const svg = shape("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": chart.title, ...look });
  for (const value of ticks(low, high, height / 40)) {
    svg.append(
      shape("path", { d: `M${left} ${down(value)}H${right}`, stroke: value ? "#e8ecf0" : "#9aa3ad" }),
      shape("text", { x: left - 6, y: down(value) + 4, "text-anchor": "end" }, shown(value)),
    );
  }
  const room = Math.max(3, Math.floor((right - left) / x.length / 7));
  const short = (name) => (name.length > room ? `${name.slice(0, room - 1)}…` : name);
  for (const value of chart.names ? x : ticks(start, end, width / 80)) {
    const label = shape("text", { x: across(value), y: bottom + 16 }, chart.names ? short(chart.names[value]) : shown(value));
    if (chart.names) label.append(shape("title", {}, chart.names[value]));
    svg.append(label);
  }
  svg.append(
    shape("text", { x: (left + right) / 2, y: height - 5 }, chart.xLabel),
    shape("text", { transform: `translate(11 ${(top + bottom) / 2}) rotate(-90)` }, chart.yLabel ?? ""),
  );
  chart.lines.forEach(({ y, band }, number) => {
    const colour = LINE_COLOURS[number % LINE_COLOURS.length];
    const shift = chart.names ? 14 * (number - (chart.lines.length - 1) / 2) : 0;
    const point = (index, side = 0) => `${across(x[index]) + shift} ${down(y[index] + side * (band?.[index] || 0))}`;
    for (const stretch of stretches(y)) {
      if (chart.names) {
        for (const index of stretch) {
          svg.append(shape("path", { d: `M${point(index, -1)}L${point(index, 1)}`, stroke: colour, "stroke-width": 2 }));
          svg.append(shape("circle", { cx: across(index) + shift, cy: down(y[index]), r: 4, fill: colour }));
        }
        continue;
      }
      const outline = [...stretch.map((index) => point(index, 1)), ...[...stretch].reverse().map((index) => point(index, -1))];
      if (band) svg.append(shape("path", { d: `M${outline.join("L")}z`, fill: colour, opacity: 0.18 }));
      svg.append(shape("path", { d: `M${stretch.map((index) => point(index)).join("L")}`, fill: "none", stroke: colour, "stroke-width": 1.6 }));
    }
  });
  return svg;
}

// Fill `holder` with a chart, its legend and the buttons that save it.
function showChart(holder, chart, height = 300) {
  const svg = drawChart(chart, Math.max(300, holder.clientWidth), height);
  const named = chart.lines.length > 1 ? chart.lines : [];
  const legend = named.map(({ name }, number) => make("span", { style: `--key: ${LINE_COLOURS[number % LINE_COLOURS.length]}` }, name));
  const saveFigure = () => {
    const copy = svg.cloneNode(true);
    named.forEach(({ name }, number) => {
      const fill = LINE_COLOURS[number % LINE_COLOURS.length];
      copy.append(shape("text", { x: svg.viewBox.baseVal.width - 14, y: 20 + 14 * number, fill, "text-anchor": "end" }, name));
    });
    download(chart.title, "svg", new Blob([new XMLSerializer().serializeToString(copy)], { type: "image/svg+xml" }));
  };
  holder.replaceChildren(
    make("h4", {}, chart.title),
    svg,
    make("p", { className: "legend" }, ...legend, button("Save figure", saveFigure),
      button("Download numbers", () => download(chart.title, "tsv", new Blob([chartNumbers(chart)])))),
  );
}
