// The linked explorer. reporting/explorer/payload.py describes the data.

const inflated = new Map();
let blobs;

// The numbers of a blob, whose bytes were sorted by rank before they were compressed.
async function unpack(key, Numbers) {
  blobs ??= JSON.parse(document.getElementById("blobs").textContent);
  if (!inflated.has(key)) {
    const text = atob(blobs[key]), packed = new Uint8Array(text.length);
    for (let index = 0; index < text.length; index++) packed[index] = text.charCodeAt(index);
    inflated.set(key, new Response(new Response(packed).body.pipeThrough(new DecompressionStream("deflate"))).arrayBuffer());
  }
  const planes = new Uint8Array(await inflated.get(key)), bytes = new Uint8Array(planes.length);
  const size = Numbers.BYTES_PER_ELEMENT, count = planes.length / size;
  for (let rank = 0; rank < size; rank++) {
    for (let index = 0; index < count; index++) bytes[index * size + rank] = planes[rank * count + index];
  }
  return new Numbers(bytes.buffer);
}

async function unpackIndices(key) {
  const indices = await unpack(key, Int32Array);
  for (let index = 1; index < indices.length; index++) indices[index] += indices[index - 1];
  return indices;
}

// Half precision has a sign, five bits of exponent and ten of fraction.
async function unpackValues({ blob, scale }) {
  const powers = Array.from({ length: 32 }, (_, exponent) => (exponent < 31 ? scale * 2 ** (Math.max(exponent, 1) - 25) : NaN));
  return Float64Array.from(await unpack(blob, Uint16Array), (bits) => {
    const exponent = (bits >> 10) & 31;
    return (bits >> 15 ? -1 : 1) * powers[exponent] * ((bits & 1023) + (exponent ? 1024 : 0));
  });
}

async function unpackLayer(layer) {
  return {
    ...layer,
    values: await unpackValues(layer.values),
    significant: layer.significant && (await unpack(layer.significant, Uint8Array)),
    readouts: await Promise.all(layer.readouts.map(async ([name, values]) => [name, await unpackValues(values)])),
    plots: await Promise.all(layer.plots.map(async (plot) => (
      { ...plot, title: `${layer.name}: ${plot.title}`, x: await unpack(plot.x, Float32Array), lines: [{ name: layer.name, y: await unpackValues(plot.y) }] }))),
  };
}

async function unpackCurves(curves) {
  const terms = (pairs) => pairs && Promise.all(pairs.map((pair) => Promise.all(pair.map(unpackValues))));
  const lines = curves.lines.map(async (line) => (
    { name: line.name, terms: await terms(line.terms), band: await terms(line.band), mean: line.mean && (await unpackValues(line.mean)) }));
  return { ...curves, x: curves.x && (await unpack(curves.x, Float32Array)), lines: await Promise.all(lines) };
}

// The curve of one row: the mean, plus each weight times its basis function.
function combine(terms, row, mean) {
  return Array.from(terms[0][1], (_, at) => terms.reduce((sum, [weights, basis]) => sum + weights[row] * basis[at], mean?.[at] ?? 0));
}

async function makeViews(data, choose) {
  const located = async (part) => ({ ...part, rows: await unpackIndices(part.rows), grey: await unpack(part.grey, Uint8Array) });
  const views = data.regions ? [regionView(data.regions, choose)] : [];
  if (data.cortex) views.push(cortexView({ ...(await located(data.cortex)), vertices: await unpackIndices(data.cortex.vertices) }, choose));
  if (data.volume) views.push(sliceView(await located(data.volume), choose));
  return views;
}

function layerTable(data, select) {
  const rows = data.layers.map((layer, index) => {
    const cells = layer.cells.map(([text, key]) => {
      const cell = make("td", {}, text);
      if (key !== null) cell.dataset.number = key;
      return cell;
    });
    return make("tr", { onclick: () => select(index) }, make("td", {}, make("button", { type: "button" }, layer.name)), ...cells);
  });
  const headings = [data.kind, ...data.columns].map((title) => make("th", { scope: "col" }, title));
  const table = make("table", {}, make("thead", {}, make("tr", {}, ...headings)), make("tbody", {}, ...rows));
  makeSortable(table);
  return { table, rows };
}

// Build the explorer in `root`. Returns a function that shows the state which a link names.
async function startExplorer(root, remember) {
  const data = JSON.parse(root.querySelector("script").textContent);
  const part = (name) => root.querySelector(`[data-part=${name}]`);
  const [slider, onlySignificant] = [part("threshold"), part("significant").querySelector("input")];
  const layers = [], curveSets = [];
  let index, layer, curves, row = -1, active, threshold = 0;

  const views = await makeViews(data, (chosen, view) => {
    [row, active] = [chosen, view];
    draw();
    keep();
  });
  const { table, rows } = layerTable(data, (chosen) => select(chosen).then(keep));
  part("table").append(table);
  part("views").append(...views.map((view) => view.element));

  const keep = () => remember({ map: index, point: row, threshold: Number(threshold.toPrecision(4)) });
  const isDrawn = (at) => Math.abs(layer.values[at]) >= threshold && (!layer.significant || !onlySignificant.checked || layer.significant[at]);

  function draw() {
    const fading = !threshold && !(layer.significant && onlySignificant.checked);
    const ramp = Array.from({ length: 129 }, (_, level) => colourOf(level / 64 - 1, fading));
    const colour = (at) => isDrawn(at) && ramp[Math.round(64 + 64 * Math.max(-1, Math.min(1, layer.values[at] / layer.reach)))];
    for (const view of views) view.draw(colour, view === active);
    slider.value = threshold;
    part("limit").textContent = shown(threshold);
    const values = [[layer.unit, layer.values], ...layer.readouts].map(([name, own]) => `${name} ${shown(own[row])}`);
    part("readout").replaceChildren(make("strong", {}, active.place(row)), ` · ${row < 0 ? "not analysed" : values.join(" · ")}`);
    if (!curves || row < 0) return part("curve").replaceChildren();
    const lines = curves.lines.map(({ name, terms, mean, band }) => ({ name, y: combine(terms, row, mean), band: band && combine(band, row).map((square) => Math.sqrt(Math.abs(square))) }));
    part("curve").replaceChildren(make("p"));
    showChart(part("curve"), { ...curves, title: `${curves.title}: ${active.place(row)}`, lines });
  }

  function goTo(wanted) {
    const view = views.find((each) => each.find(wanted));
    if (view) [row, active] = [wanted, view];
    return view;
  }

  function goToPeak() {
    let best = -1, size = -1;
    for (const view of views) {
      for (const at of view.visible()) {
        if (Math.abs(layer.values[at]) > size) [best, size] = [at, Math.abs(layer.values[at])];
      }
    }
    if (!goTo(best)) active = views[0];
  }

  async function select(chosen, state = {}) {
    index = chosen;
    const own = await (layers[chosen] ??= unpackLayer(data.layers[chosen]));
    const ownCurves = data.curves[own.curves] && (await (curveSets[own.curves] ??= unpackCurves(data.curves[own.curves])));
    if (index !== chosen) return;
    [layer, curves] = [own, ownCurves];
    rows.forEach((line, number) => (line.querySelector("button").ariaPressed = number === chosen));
    slider.max = Math.max(layer.largest, layer.threshold);
    slider.step = slider.max / 200 || 1;
    threshold = Number.isFinite(+state.threshold) ? +state.threshold : layer.threshold;
    part("significant").hidden = !layer.significant;
    onlySignificant.checked = Boolean(layer.significant?.includes(1));
    part("low").textContent = shown(-layer.reach);
    part("high").textContent = `${shown(layer.reach)} ${layer.unit}`;
    if (!(state.point >= 0 && goTo(+state.point))) goToPeak();
    const holders = layer.plots.map(() => make("div", { className: "chart" }, make("p")));
    part("plots").replaceChildren(...holders);
    draw();
    holders.forEach((holder, number) => showChart(holder, layer.plots[number], holders.length > 1 ? 135 : 300));
    root.dataset.ready = layer.name;
  }

  slider.addEventListener("input", () => {
    threshold = +slider.value;
    draw();
    keep();
  });
  onlySignificant.addEventListener("change", draw);
  part("tools").append(button("Go to peak", () => (goToPeak(), draw(), keep())));
  if (!data.regions) {
    part("tools").append(button("Save map", () => savePictures(layer.name, [...part("views").querySelectorAll("canvas")], !data.cortex)));
  }
  return (state) => {
    if (state.map in data.layers) return select(+state.map, state);
    if (!layer) return select(data.first);
  };
}
