// Slices, cortex and regions. Each view can draw a map, move to a row of it, and name a row's place.
// `choose(row)` is how a view reports a click; -1 stands for a point that was not analysed.

const WARM = [[253, 205, 178], [229, 115, 90], [140, 12, 37]];
const COOL = [[190, 219, 235], [78, 154, 199], [18, 72, 133]];

// Halves round as in Python, so that a place has the same coordinates here and in the tables.
const toEven = (value) => (Math.abs(value % 1) === 0.5 ? 2 * Math.round(value / 2) : Math.round(value));

// Red, green, blue and opacity of a value, as a share of the colour bar's reach.
function colourOf(share, fading) {
  const ramp = share < 0 ? COOL : WARM, size = Math.min(Math.abs(share), 1);
  const step = Math.min(Math.floor(2 * size), 1), part = 2 * size - step;
  const mixed = ramp[step].map((value, channel) => value + part * (ramp[step + 1][channel] - value));
  return [...mixed, fading ? Math.min(size / 0.55, 1) ** 1.4 : 1];
}

// A canvas of width × height cells. `cell(x, y)` gives each one's index in `rows` and `grey`.
function paintCells(width, height, cell, { rows, grey }, colour, shading) {
  const image = new ImageData(width, height);
  for (let y = 0, at = 0; y < height; y++) {
    for (let x = 0; x < width; x++, at += 4) {
      const index = cell(x, y), level = grey[index];
      const over = rows[index] >= 0 && colour(rows[index]), light = shading ? Math.min(level / 215, 1) : 1;
      for (let channel = 0; channel < 3; channel++) {
        image.data[at + channel] = over ? level + over[3] * (light * over[channel] - level) : level;
      }
      image.data[at + 3] = 255;
    }
  }
  const canvas = make("canvas", { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

// Call `move(x, y)` with shares of the canvas on a click or drag, and `step(dx, dy)` on arrow keys.
function steer(canvas, move, step) {
  const follow = (event) => {
    const box = canvas.getBoundingClientRect();
    move((event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height);
  };
  canvas.tabIndex = 0;
  canvas.addEventListener("pointerdown", follow);
  canvas.addEventListener("pointermove", (event) => event.buttons && event.pointerType === "mouse" && follow(event));
  canvas.addEventListener("keydown", (event) => {
    const direction = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    if (!direction) return;
    event.preventDefault();
    step(...direction);
  });
}

const within = (value, length) => Math.max(0, Math.min(length - 1, Math.floor(value)));

function sliceView(volume, choose) {
  const { shape: lengths, affine, rows } = volume;
  const cursor = lengths.map((length) => length >> 1);
  const flat = ([i, j, k]) => i + lengths[0] * (j + lengths[1] * k);
  const position = (voxel) => affine.map((row) => row[3] + voxel.reduce((sum, index, axis) => sum + index * row[axis], 0));
  const extents = lengths.map((length, axis) => length * Math.hypot(...affine.map((row) => row[axis])));
  const pixelsPerMm = 420 / Math.max(...extents);
  const moved = () => choose(rows[flat(cursor)], view);
  // A slab of a few slices has only one view worth showing.
  const planes = [[0, 1, 2, "PA"], [1, 0, 2, "LR"], [2, 0, 1, "LR"]].filter(([, a, b]) => Math.min(lengths[a], lengths[b]) > 3);
  const panels = (planes.length ? planes : [[2, 0, 1, "LR"]]).map(([axis, a, b, sides]) => {
    const name = ["Sagittal", "Coronal", "Axial"][axis];
    const canvas = make("canvas", { width: extents[a] * pixelsPerMm, height: extents[b] * pixelsPerMm, ariaLabel: `${name} slice; arrow keys move the cursor` });
    const slider = make("input", { type: "range", max: lengths[axis] - 1, ariaLabel: `${name} slice`, disabled: lengths[axis] < 2 });
    const set = (along, up) => {
      [cursor[a], cursor[b]] = [within(along, lengths[a]), within(up, lengths[b])];
      moved();
    };
    steer(canvas, (x, y) => set(x * lengths[a], (1 - y) * lengths[b]), (dx, dy) => set(cursor[a] + dx, cursor[b] - dy));
    slider.addEventListener("input", () => {
      cursor[axis] = +slider.value;
      moved();
    });
    const draw = (colour, active) => {
      const voxel = [...cursor], pen = canvas.getContext("2d");
      const cell = (x, y) => ((voxel[a] = x), (voxel[b] = lengths[b] - 1 - y), flat(voxel));
      pen.imageSmoothingEnabled = false;
      pen.drawImage(paintCells(lengths[a], lengths[b], cell, volume, colour), 0, 0, canvas.width, canvas.height);
      pen.fillStyle = "#00875a";
      if (active) {
        pen.fillRect(((cursor[a] + 0.5) / lengths[a]) * canvas.width - 0.5, 0, 1, canvas.height);
        pen.fillRect(0, (1 - (cursor[b] + 0.5) / lengths[b]) * canvas.height - 0.5, canvas.width, 1);
      }
      Object.assign(pen, { fillStyle: "#1b2430", font: "18px system-ui, sans-serif" });
      pen.fillText(sides[0], 3, 18);
      pen.fillText(sides[1], canvas.width - 16, 18);
      slider.value = cursor[axis];
    };
    return { draw, element: make("div", { style: `flex: ${canvas.width} 1 ${canvas.width / 2.6}px` }, canvas, slider) };
  });
  const view = {
    element: make("div", { className: "slices" }, ...panels.map((panel) => panel.element)),
    draw: (colour, active) => panels.forEach((panel) => panel.draw(colour, active)),
    place: () => `(${position(cursor).map((mm) => shown(toEven(mm) || 0)).join(", ")}) mm`,
    find(row) {
      const index = rows.indexOf(row);
      if (index >= 0) cursor.splice(0, 3, index % lengths[0], Math.floor(index / lengths[0]) % lengths[1], Math.floor(index / lengths[0] / lengths[1]));
      return index >= 0;
    },
    visible: () => rows,
  };
  return view;
}

function cortexView(cortex, choose) {
  const [width, height] = cortex.shape, { rows, vertices } = cortex;
  const canvas = make("canvas", { width, height: height + 22, ariaLabel: "The cortex; arrow keys move the cursor" });
  let x = 0, y = 0;
  const set = (column, line) => {
    [x, y] = [within(column, width), within(line, height)];
    choose(rows[x + width * y], view);
  };
  steer(canvas, (across, down) => set(across * width, down * canvas.height), (dx, dy) => set(x + 4 * dx, y + 4 * dy));
  const view = {
    element: make("div", { className: "cortex" }, canvas),
    draw(colour, active) {
      const pen = canvas.getContext("2d");
      pen.clearRect(0, 0, canvas.width, canvas.height);
      pen.drawImage(paintCells(width, height, (i, j) => i + width * j, cortex, colour, true), 0, 0);
      Object.assign(pen, { fillStyle: "#1b2430", font: "15px system-ui, sans-serif", textAlign: "center", strokeStyle: "#00875a", lineWidth: 2.5 });
      for (const [centre, caption] of cortex.captions) pen.fillText(caption, centre, height + 16);
      pen.beginPath();
      if (active) pen.arc(x, y, 7, 0, 2 * Math.PI);
      pen.stroke();
    },
    place: (row) => (row < 0 ? "Here" : `Vertex ${vertices[row] >> 1}, ${vertices[row] & 1 ? "right" : "left"} hemisphere`),
    find(row) {
      const index = rows.indexOf(row);
      if (index >= 0) [x, y] = [index % width, Math.floor(index / width)];
      return index >= 0;
    },
    visible: () => rows,
  };
  return view;
}

function regionView(names, choose) {
  let chosen = 0;
  const tiles = names.map((name, row) => make("button", { type: "button", title: name, onclick: () => choose((chosen = row), view) }, name));
  const view = {
    element: make("div", { className: "regions" }, ...tiles),
    draw(colour) {
      tiles.forEach((tile, row) => {
        const [red, green, blue, opacity] = colour(row) || [0, 0, 0, 0];
        tile.style.background = `rgb(${red} ${green} ${blue} / ${opacity})`;
        tile.style.color = opacity * (255 - green) > 135 ? "#fff" : "";
        tile.ariaPressed = row === chosen;
      });
    },
    place: (row) => names[row],
    find: (row) => row in names && ((chosen = row), true),
    visible: () => names.keys(),
  };
  return view;
}
