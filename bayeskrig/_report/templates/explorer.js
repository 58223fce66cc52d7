// Draws what explorer.py packs. A user's text reaches the page only as textContent.
"use strict";
const byId = (id) => document.getElementById(id);
const map = JSON.parse(byId("contents").textContent);
const canvas = document.querySelector("canvas");
const pen = canvas.getContext("2d");
const GROUPS = { cells: "Map", points: "Map", regions: "Districts", sites: "Survey" };

const unpack = (text) => new Float32Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
const sites = unpack(map.sites);
const sizes = unpack(map.sizes.values);
const points = unpack(map.points ?? "");
const uninformed = Uint8Array.from(atob(map.uninformed), (c) => c.charCodeAt(0));
for (const layer of map.layers) layer.values = unpack(layer.values);

// The canvas is drawn in plane units: the map is 1,000 wide, with y downwards.
const unit = 1000 / map.size[0];
const toPlane = (x, y) => [x * unit, (map.size[1] - y) * unit * map.aspect];
const fromPlane = (x, y) => [x / unit, map.size[1] - y / unit / map.aspect];
const view = { zoom: 1, whole: 1, left: 0, top: 0 };
const toScreen = (x, y) => {
  const [across, down] = toPlane(x, y);
  return [view.left + across * view.zoom, view.top + down * view.zoom];
};

const outlines = map.outlines.map((rings) => {
  const path = new Path2D();
  for (const ring of rings.map(unpack)) {
    path.moveTo(...toPlane(ring[0], ring[1]));
    for (let at = 2; at < ring.length; at += 2) path.lineTo(...toPlane(ring[at], ring[at + 1]));
  }
  return path;
});

const chosen = () => map.layers[byId("layer").value];
const heading = (layer) => (layer.probability ? `Probability ${layer.title.toLowerCase()}` : layer.title);
const share = (layer, value) => (value - layer.limits[0]) / (layer.limits[1] - layer.limits[0]);

function colour(layer, index) {
  const count = layer.colours.length;
  const step = Math.floor(share(layer, layer.values[index]) * count);
  return layer.colours[Math.max(0, Math.min(count - 1, step))]; // undefined where there is no value
}

function image(layer) {
  const columns = map.grid.columns, rows = layer.values.length / columns;
  const pixels = new ImageData(columns, rows), bytes = new DataView(pixels.data.buffer);
  layer.values.forEach((_, index) => {
    const hex = colour(layer, index);
    const at = (rows - 1 - Math.floor(index / columns)) * columns + (index % columns);
    if (hex) bytes.setUint32(4 * at, parseInt(hex.slice(1) + "ff", 16));
  });
  const sheet = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  sheet.getContext("2d").putImageData(pixels, 0, 0);
  return sheet;
}

// Each run of such cells in a row is one rectangle.
const hatched = new Path2D();
for (let start = 0, end = 1; map.grid && start < uninformed.length; start = end++) {
  if (!uninformed[start]) continue;
  const { columns, x, y } = map.grid, rows = uninformed.length / columns, row = Math.floor(start / columns);
  while (end % columns && uninformed[end]) end++;
  const corner = (column, row) => toPlane(x[0] + ((x[1] - x[0]) * column) / columns, y[0] + ((y[1] - y[0]) * row) / rows);
  const [[left, top], [right, bottom]] = [corner(start - row * columns, row + 1), corner(end - row * columns, row)];
  hatched.rect(left, top, right - left, bottom - top);
}

function hatch(path) {
  pen.save();
  pen.clip(path);
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  const lines = new Path2D(), { clientWidth: width, clientHeight: height } = canvas;
  for (let x = 0; x < width + height; x += 9) {
    lines.moveTo(x, 0);
    lines.lineTo(x - height, height);
  }
  for (const [strokeStyle, lineWidth] of [["#fff", 2.4], ["#555", 0.8]]) Object.assign(pen, { strokeStyle, lineWidth }).stroke(lines);
  pen.restore();
}

function dots(places, layer) {
  const crowding = Math.min(1, Math.max(0.35, Math.sqrt((1200 * view.zoom) / view.whole / places.length)));
  Object.assign(pen, { lineWidth: 0.5, strokeStyle: layer ? "#222" : "#fff" });
  for (let index = 0; index < places.length / 2; index++) {
    const fill = layer ? colour(layer, index) : "#222";
    if (!fill) continue;
    pen.fillStyle = fill;
    pen.beginPath();
    pen.arc(...toScreen(places[2 * index], places[2 * index + 1]), (layer ? 5.5 : 2.2) * crowding, 0, 7);
    pen.fill();
    pen.stroke();
    if (!(layer?.hatched && byId("hatch").checked && uninformed[index])) continue;
    Object.assign(pen, { font: `bold ${20 * crowding}px sans-serif`, textAlign: "center", textBaseline: "middle", fillStyle: "#222" });
    pen.fillText("×", ...toScreen(places[2 * index], places[2 * index + 1]));
  }
}

function draw() {
  const layer = chosen(), ratio = devicePixelRatio;
  canvas.width = canvas.clientWidth * ratio;
  canvas.height = canvas.clientHeight * ratio;
  pen.scale(ratio, ratio);
  pen.save();
  pen.transform(view.zoom, 0, 0, view.zoom, view.left, view.top);
  pen.globalAlpha = byId("opacity")?.value ?? 1;
  if (layer.on === "cells") {
    const [left, top] = toPlane(map.grid.x[0], map.grid.y[1]);
    const [right, bottom] = toPlane(map.grid.x[1], map.grid.y[0]);
    pen.imageSmoothingEnabled = false;
    pen.drawImage((layer.image ??= image(layer)), left, top, right - left, bottom - top);
    if (layer.hatched && byId("hatch").checked) hatch(hatched);
  }
  Object.assign(pen, { strokeStyle: "#404040", lineWidth: 0.7 / view.zoom, lineJoin: "round" });
  outlines.forEach((path, index) => {
    if (layer.on === "regions" && colour(layer, index)) {
      pen.fillStyle = colour(layer, index);
      pen.fill(path);
    }
    pen.stroke(path);
  });
  pen.restore();
  if (layer.on === "points") dots(points, layer);
  if (layer.on === "sites") dots(sites, layer);
  else if (byId("sites").checked) dots(sites);
  pen.resetTransform(); // isPointInPath then takes plane units
  canvas.dispatchEvent(new Event("drawn"));
}

function legend() {
  const layer = chosen(), count = layer.colours.length;
  const stops = layer.colours.map((hex, at) => `${hex} ${(100 * at) / count}% ${(100 * (at + 1)) / count}%`);
  byId("label").textContent = layer.label;
  byId("scale").style.background = `linear-gradient(to right, ${stops})`;
  byId("scale").replaceChildren(...layer.ticks.map(([value, text]) => {
    const tick = element("span", text);
    tick.style.left = `${100 * share(layer, value)}%`;
    return tick;
  }));
}

function element(tag, textContent) {
  return Object.assign(document.createElement(tag), { textContent });
}

function written(layer, index) {
  const value = layer.values[index];
  const number = (value, options) => value.toLocaleString("en", options);
  if (layer.probability) return value < 0.01 ? "<1%" : value > 0.99 ? ">99%" : `${Math.round(100 * value)}%`;
  if (!layer.percent) return number(value, { maximumSignificantDigits: 4 });
  return `${value < 0.01 ? number(100 * value, { maximumSignificantDigits: 2 }) : (100 * value).toFixed(1)}%`;
}

function placeName(x, y) {
  const [east, north] = [x + map.origin[0], y + map.origin[1]];
  const digits = Math.max(0, 4 - Math.ceil(Math.log10(map.size[0])));
  if (!map.geographic) return `${east.toFixed(digits)}, ${north.toFixed(digits)}`;
  const angle = (value, sides) => `${Math.abs(value).toFixed(digits)}°${sides[+(value < 0)]}`;
  return `${angle(north, "NS")}, ${angle(((east + 540) % 360) - 180, "EW")}`;
}

function nearest(places, left, top) {
  let found = -1, least = 7;
  for (let index = 0; index < places.length / 2; index++) {
    const [x, y] = toScreen(places[2 * index], places[2 * index + 1]);
    const gap = Math.hypot(x - left, y - top);
    if (gap < least) [found, least] = [index, gap];
  }
  return found;
}

function cellAt(x, y) {
  const columns = map.grid.columns, rows = map.layers[0].values.length / columns;
  const step = (value, [low, high], count) => Math.floor(((value - low) / (high - low)) * count);
  const [column, row] = [step(x, map.grid.x, columns), step(y, map.grid.y, rows)];
  return column < 0 || column >= columns || row < 0 || row >= rows ? -1 : row * columns + column;
}

function hover({ offsetX: left, offsetY: top }) {
  const plane = [(left - view.left) / view.zoom, (top - view.top) / view.zoom];
  const place = fromPlane(...plane), lines = [];
  const section = (title, texts) => lines.push(element("b", title), ...texts.map((text) => element("div", text)));
  const values = (on, index) =>
    map.layers.filter((layer) => layer.on === on).map((layer) => `${heading(layer)}: ${written(layer, index)}`);

  const index = map.grid ? cellAt(...place) : nearest(points, left, top);
  if (Number.isFinite(map.layers[0].values[index])) {
    const at = map.grid ? place : points.subarray(2 * index);
    section(placeName(...at.slice(0, 2)), [...values(map.layers[0].on, index), ...(uninformed[index] ? ["The data say little here"] : [])]);
  }
  const region = map.regions ? outlines.findIndex((path) => pen.isPointInPath(path, ...plane)) : -1;
  if (region >= 0) {
    const { names, columns, rows } = map.regions;
    section(names[region], columns.map((name, at) => `${name}: ${rows[region][at]}`));
  }
  const site = byId("sites").checked || chosen().on === "sites" ? nearest(sites, left, top) : -1;
  if (site >= 0) {
    section("Surveyed site", [...values("sites", site), `${map.sizes.name}: ${sizes[site].toLocaleString("en")}`]);
  }
  const box = byId("values");
  box.replaceChildren(...lines);
  box.hidden = !lines.length;
  const fits = left + 14 + box.offsetWidth < canvas.clientWidth;
  box.style.left = `${Math.max(0, fits ? left + 14 : left - 14 - box.offsetWidth)}px`;
  box.style.top = `${Math.max(0, Math.min(top + 14, canvas.clientHeight - box.offsetHeight))}px`;
}

function reset() {
  const [width, height] = toPlane(map.size[0], 0);
  view.zoom = view.whole = Math.min(canvas.clientWidth / width, canvas.clientHeight / height);
  view.left = (canvas.clientWidth - width * view.zoom) / 2;
  view.top = (canvas.clientHeight - height * view.zoom) / 2;
  draw();
}

function zoom(factor, left = canvas.clientWidth / 2, top = canvas.clientHeight / 2) {
  factor = Math.max(view.whole / 4, Math.min(view.whole * 256, view.zoom * factor)) / view.zoom;
  view.zoom *= factor;
  view.left = left - (left - view.left) * factor;
  view.top = top - (top - view.top) * factor;
  draw();
}

const groups = {};
map.layers.forEach((layer, index) => {
  const label = GROUPS[layer.on];
  groups[label] ??= byId("layer").appendChild(Object.assign(document.createElement("optgroup"), { label }));
  groups[label].append(new Option(layer.on === "regions" ? `${layer.title}, by district` : layer.title, index));
});

let held = null;
canvas.onpointerdown = (event) => {
  held = [event.offsetX - view.left, event.offsetY - view.top];
  canvas.setPointerCapture(event.pointerId);
  hover(event);
};
canvas.onlostpointercapture = () => (held = null);
canvas.onpointermove = (event) => {
  if (held) {
    [view.left, view.top] = [event.offsetX - held[0], event.offsetY - held[1]];
    draw();
  }
  hover(event);
};
canvas.onmouseleave = () => (byId("values").hidden = true);
canvas.ondblclick = (event) => zoom(2, event.offsetX, event.offsetY);
// A plain wheel is left to scroll the report or notebook around the map.
canvas.onwheel = (event) => {
  if (!event.ctrlKey && window.parent !== window) return;
  event.preventDefault();
  zoom(Math.exp(-event.deltaY / 400), event.offsetX, event.offsetY);
};
byId("in").onclick = () => zoom(2);
byId("out").onclick = () => zoom(0.5);
byId("reset").onclick = reset;
byId("sites").onchange = byId("hatch").onchange = draw;
byId("layer").onchange = () => (legend(), draw());
legend();
new ResizeObserver(reset).observe(canvas);
