// Cuts the volumes of volumes.py along the views of viewer.py. Positions are LPS, in millimetres.
"use strict";

const data = JSON.parse(document.getElementById("viewer-data").textContent);
const byId = (id) => document.getElementById(id);
const AXES = { sagittal: 0, coronal: 1, axial: 2 };
const point = [...data.start];
let panels = [];
let isQueued = false;
let pause;

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
const number = (value) => String(Number(value.toPrecision(3)));
const make = (parent, tag, values) =>
  parent.appendChild(Object.assign(document.createElement(tag), values));

async function unpack(volume) {
  const text = atob(volume.bytes);
  const packed = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) packed[i] = text.charCodeAt(i);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  volume.bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  volume.values = Float32Array.from(
    { length: 256 },
    (_, level) => volume.low + volume.knee * Math.sinh(level * volume.rate),
  );
}

// Trilinear, at a fractional index. Beyond the faces of the outermost voxels it is NaN.
function interpolate({ shape, bytes, values }, z, y, x) {
  const depth = shape[0], height = shape[1], width = shape[2];
  if (z < -0.5 || y < -0.5 || x < -0.5) return NaN;
  if (z > depth - 0.5 || y > height - 0.5 || x > width - 0.5) return NaN;
  z = clamp(z, 0, depth - 1);
  y = clamp(y, 0, height - 1);
  x = clamp(x, 0, width - 1);
  const first = ((z | 0) * height + (y | 0)) * width + (x | 0);
  const dz = z - (z | 0), dy = y - (y | 0), dx = x - (x | 0);
  let total = 0;
  for (let k = 0; k < (dz > 0 ? 2 : 1); k++) {
    for (let j = 0; j < (dy > 0 ? 2 : 1); j++) {
      const at = first + (k * height + j) * width;
      const along = (1 - dx) * values[bytes[at]] + dx * values[bytes[dx > 0 ? at + 1 : at]];
      total += (k ? dz : 1 - dz) * (j ? dy : 1 - dy) * along;
    }
  }
  return total;
}

const indexOf = (volume, position) => volume.toIndex.map((row) => dot(row, position) + row[3]);

// The view's first pixel. A volume's views go through the cross; a single slice stays where it is.
function cornerOf({ view, isFlat }) {
  const corner = [...view.corner];
  if (!isFlat) corner[AXES[view.name]] = point[AXES[view.name]];
  return corner;
}

function cut(volume, view, corner) {
  const plane = new Float32Array(view.height * view.width);
  const [z, y, x] = indexOf(volume, corner);
  const [zDown, yDown, xDown] = volume.toIndex.map((row) => dot(row, view.down));
  const [zRight, yRight, xRight] = volume.toIndex.map((row) => dot(row, view.right));
  for (let row = 0, pixel = 0; row < view.height; row++) {
    for (let column = 0; column < view.width; column++) {
      plane[pixel++] = interpolate(
        volume,
        z + row * zDown + column * zRight,
        y + row * yDown + column * yRight,
        x + row * xDown + column * xRight,
      );
    }
  }
  return plane;
}

// From 0 to 1 within the layer's window.
const shade = ({ window: [black, white] }, value) =>
  value > black ? Math.min(1, (value - black) / (white - black)) : 0;

function paint({ canvas, view, top, under, planes }, fade) {
  const picture = new ImageData(view.width, view.height);
  for (let pixel = 0; pixel < planes[0].length; pixel++) {
    const level = shade(top, planes[0][pixel]);
    const colour = 3 * Math.round(255 * level);
    const below = under ? 3 * Math.round(255 * shade(under, planes[1][pixel])) : 0;
    // Dark parts of the top image turn clear first, so that the anatomy shows through.
    const opacity = under ? clamp(fade * (fade + (1 - fade) * 2 * Math.sqrt(level)), 0, 1) : 1;
    for (let part = 0; part < 3; part++) {
      const ground = under ? under.palette[below + part] : 0;
      picture.data[4 * pixel + part] = ground + opacity * (top.palette[colour + part] - ground);
    }
    picture.data[4 * pixel + 3] = 255;
  }
  canvas.getContext("2d").putImageData(picture, 0, 0);
}

function drawPanel(panel) {
  const { view, figure, top, under, volumes } = panel;
  const corner = cornerOf(panel);
  const fade = under && Number(panel.section.querySelector(".fade").value);
  if (panel.cutAt !== String(corner)) panel.planes = volumes.map((each) => cut(each, view, corner));
  const look = String([corner, top.window, under && under.window, fade]);
  if (panel.look !== look) paint(panel, fade);
  Object.assign(panel, { cutAt: String(corner), look });

  const offset = point.map((mm, axis) => mm - corner[axis]);
  const [row, column] = [view.down, view.right].map((step) => dot(offset, step) / dot(step, step));
  figure.style.setProperty("--row", `${(100 * (row + 0.5)) / view.height}%`);
  figure.style.setProperty("--column", `${(100 * (column + 0.5)) / view.width}%`);
  const value = interpolate(volumes[0], ...indexOf(volumes[0], positionOf(panel, row, column)));
  figure.querySelector("output").value = under || Number.isNaN(value) ? "" : `≈ ${number(value)}`;
}

function positionOf(panel, row, column) {
  const { down, right } = panel.view;
  return cornerOf(panel).map((mm, axis) => mm + row * down[axis] + column * right[axis]);
}

function draw() {
  isQueued = false;
  for (const section of document.querySelectorAll("[data-top]:not([data-under])")) {
    const layer = data.layers[section.dataset.top];
    const [black, white] = [".black", ".white"].map((end) => +section.querySelector(end).value);
    layer.window = [black, Math.max(white, black + 0.01)].map((share) => share * layer.white);
    section.querySelector(".from").value = number(layer.window[0]);
    section.querySelector(".to").value = `${number(layer.window[1])} ${layer.unit}`;
  }
  for (const [plane, axis] of Object.entries(AXES)) {
    const side = (point[axis] < 0 ? "RAI" : "LPS")[axis];
    byId(plane).value = point[axis];
    byId(plane).nextElementSibling.value = `${side} ${Math.abs(point[axis]).toFixed(1)} mm`;
  }
  byId("viewer").classList.toggle("crossed", byId("cross").checked);
  // What is out of sight waits until the user pauses.
  panels.filter(isInSight).forEach(drawPanel);
  clearTimeout(pause);
  pause = setTimeout(() => panels.forEach(drawPanel), 200);
}

function isInSight({ canvas }) {
  const { top, bottom } = canvas.getBoundingClientRect();
  return bottom > 0 && top < window.innerHeight;
}

function drawSoon() {
  if (!isQueued) requestAnimationFrame(draw);
  isQueued = true;
}

function listen(panel) {
  const { canvas, view } = panel;
  const axis = AXES[view.name];
  const scroll = (event, steps) => {
    if (panel.isFlat || !steps || document.activeElement !== canvas) return;
    event.preventDefault();
    point[axis] = clamp(point[axis] + steps * data.step, data.low[axis], data.high[axis]);
    drawSoon();
  };
  const aim = (event) => {
    if (event.buttons !== 1) return;
    const row = (event.offsetY / canvas.clientHeight) * view.height - 0.5;
    const column = (event.offsetX / canvas.clientWidth) * view.width - 0.5;
    point.splice(0, 3, ...positionOf(panel, row, column));
    drawSoon();
  };
  const keys = { ArrowUp: 1, ArrowDown: -1, PageUp: 10, PageDown: -10 };
  canvas.addEventListener("wheel", (e) => scroll(e, -Math.sign(e.deltaY)), { passive: false });
  canvas.addEventListener("keydown", (event) => scroll(event, keys[event.key]));
  canvas.addEventListener("mousedown", aim);
  canvas.addEventListener("mousemove", aim);
}

function addPanel(section, layers, view, method, isFlat) {
  const volumes = layers.map((each) => each.volumes.find((v) => [method, ""].includes(v.method)));
  if (volumes.includes(undefined)) return;
  const figure = make(section.querySelector(".panels"), "figure");
  const label = [volumes[0].method, view.name].filter(Boolean).join(", ");
  make(make(figure, "figcaption", { textContent: `${label} ` }), "output");
  const frame = make(figure, "div", { className: "frame" });
  const size = { width: view.width, height: view.height };
  const canvas = make(frame, "canvas", { ...size, tabIndex: 0, role: "img", ariaLabel: label });
  view.sides.forEach((side, index) => make(frame, "b", { className: `side${index}`, textContent: side }));
  figure.style.setProperty("--aspect", view.width / view.height);
  panels.push({ section, figure, canvas, view, volumes, isFlat, top: layers[0], under: layers[1] });
  listen(panels.at(-1));
}

function arrange() {
  const layout = byId("layout").value;
  byId("method-choice").hidden = layout !== "all" || data.methods.length < 2;
  panels = [];
  for (const section of document.querySelectorAll("[data-top]")) {
    const names = [section.dataset.top, section.dataset.under].filter(Boolean);
    const layers = names.map((name) => data.layers[name]);
    const { views } = layers.find((layer) => layer.views.length === 1) ?? layers[0];
    const isFlat = views.length === 1;
    const shown = views.filter((view) => isFlat || [view.name, "all"].includes(layout));
    const methods = layout === "all" ? [byId("method").value] : layers[0].volumes.map((v) => v.method);
    const holder = section.querySelector(".panels");
    holder.replaceChildren();
    for (const view of shown) for (const method of methods) addPanel(section, layers, view, method, isFlat);
    holder.classList.toggle("grid", shown.length === 1);
    holder.style.setProperty("--across", clamp(holder.children.length, 2, 4));
  }
  draw();
}

async function start() {
  const layers = Object.values(data.layers);
  await Promise.all(layers.flatMap((layer) => layer.volumes.map(unpack)));
  for (const layer of layers) layer.window = [0, layer.white];
  for (const bar of document.querySelectorAll(".bar")) {
    const { palette } = data.layers[bar.closest("section").dataset.top];
    const colours = new ImageData(256, 1);
    for (let i = 0; i < 256; i++) colours.data.set([...palette.slice(3 * i, 3 * i + 3), 255], 4 * i);
    bar.getContext("2d").putImageData(colours, 0, 0);
  }
  for (const part of document.querySelectorAll(".toolbar, .controls, #hint")) part.hidden = false;
  const hasVolumes = layers.some((layer) => layer.views.length > 1);
  byId("layout-choice").hidden = !hasVolumes;
  for (const [plane, axis] of Object.entries(AXES)) {
    Object.assign(byId(plane), { min: data.low[axis], max: data.high[axis] });
    byId(plane).parentElement.hidden = !hasVolumes;
    byId(plane).addEventListener("input", (event) => (point[axis] = Number(event.target.value)));
  }
  if (data.coarsened) {
    byId("hint").append(`To fit in this page, voxels are coarsened to ${data.coarsened.toFixed(1)} mm.`);
  }
  if (data.methods.length > 1) byId("layout").value = "axial";
  byId("viewer").addEventListener("input", drawSoon);
  for (const id of ["layout", "method"]) byId(id).addEventListener("change", arrange);
  arrange();
}

start().catch((error) => {
  const textContent = `This browser cannot show the images (${error.message}). Use a newer one.`;
  byId("viewer").prepend(Object.assign(document.createElement("p"), { textContent, className: "notice" }));
});
