// The street map. Tiles are in Web Mercator, where the world runs from 0 to 1, and each is drawn in
// small pieces at the places that the lattice of tiles.py gives.
const streets = byId("streets"), lattice = unpack(map.tiles.lattice);
const NODES = Math.sqrt(lattice.length / 2), PIECES = 8, MOST_TILES = 200;
const pictures = new Map();

// On the screen, by cubic interpolation; beyond the lattice, at its edge.
function fromWorld(...place) {
  const [[column, across], [row, down]] = place.map((value, axis) => {
    const at = (NODES - 1) * Math.max(0, Math.min(1, (value - map.tiles.square[axis]) / map.tiles.square[2]));
    const first = Math.max(0, Math.min(NODES - 4, Math.floor(at) - 1));
    const weight = (node) => [0, 1, 2, 3].reduce((all, other) => (other === node ? all : (all * (at - first - other)) / (node - other)), 1);
    return [first, [0, 1, 2, 3].map(weight)];
  });
  let x = 0, y = 0;
  down.forEach((first, i) => across.forEach((second, j) => {
    const at = 2 * ((row + i) * NODES + column + j);
    x += first * second * lattice[at];
    y += first * second * lattice[at + 1];
  }));
  return toScreen(x, y);
}

// The tiles in sight within this one, divided until they are about their own size on the screen.
function* inSight(z, x, y) {
  const size = 2 ** -z, [left, top, side] = map.tiles.square;
  const [west, north] = [Math.max(x * size, left), Math.max(y * size, top)];
  const [east, south] = [Math.min((x + 1) * size, left + side), Math.min((y + 1) * size, top + side)];
  if (east <= west || south <= north) return;
  const marks = [0, 0.5, 1].flatMap((i) => [0, 0.5, 1].map((j) => fromWorld(west + i * (east - west), north + j * (south - north))));
  const [across, down] = [0, 1].map((axis) => marks.map((mark) => mark[axis]).filter(Number.isFinite));
  const misses = (values, end) => Math.max(...values) < 0 || Math.min(...values) > end;
  if (misses(across, streets.clientWidth) || misses(down, streets.clientHeight)) return;
  const pixels = ((Math.max(...across) - Math.min(...across)) * size) / (east - west);
  if (z >= map.tiles.max_zoom || (z >= map.tiles.min_zoom && pixels < 360 && size < side / 2)) yield [z, x, y];
  else for (const part of [0, 1, 2, 3]) yield* inSight(z + 1, 2 * x + (part % 2), 2 * y + (part >> 1));
}

function picture(z, x, y) {
  const count = 2 ** z, numbers = { z, x: (x + count) % count, y: map.tiles.tms ? count - 1 - y : y };
  const src = map.tiles.url.replace(/{([xyz])}/g, (_, name) => numbers[name]);
  const onerror = () => (byId("unloaded").hidden = false);
  if (!pictures.has(src)) pictures.set(src, Object.assign(new Image(), { onload: drawStreets, onerror, src }));
  return pictures.get(src);
}

let waiting = 0;
function drawStreets() {
  cancelAnimationFrame(waiting);
  waiting = requestAnimationFrame(() => {
    const brush = streets.getContext("2d"), ratio = devicePixelRatio;
    [streets.width, streets.height] = [canvas.width, canvas.height];
    let count = 0;
    for (const world of [-1, 0, 1]) for (const [z, x, y] of inSight(0, world, 0)) {
      if (++count > MOST_TILES) return;
      const tile = picture(z, x, y), part = tile.naturalWidth / PIECES;
      for (let piece = 0; part && piece < PIECES ** 2; piece++) {
        const [i, j] = [piece % PIECES, Math.floor(piece / PIECES)];
        const corner = (right, down) => [(x + (i + right) / PIECES) / 2 ** z, (y + (j + down) / PIECES) / 2 ** z];
        const beyond = (value, axis) => Math.abs((value - map.tiles.square[axis]) / map.tiles.square[2] - 0.5) > 0.5;
        if (corner(0, 0).some(beyond) || corner(1, 1).some(beyond)) continue;
        const [a, b, c] = [corner(0, 0), corner(1, 0), corner(0, 1)].map((at) => fromWorld(...at));
        const matrix = [b[0] - a[0], b[1] - a[1], c[0] - a[0], c[1] - a[1], ...a];
        if (!matrix.every(Number.isFinite)) continue;
        brush.setTransform(...matrix.map((value) => value * ratio));
        const seam = 0.5 / Math.hypot(matrix[0], matrix[1]); // pieces overlap, or lines would show between them
        const [left, top, right, bottom] = [i - seam, j - seam, i + 1 + seam, j + 1 + seam].map((at) => part * Math.max(0, Math.min(PIECES, at)));
        brush.drawImage(tile, left, top, right - left, bottom - top, -seam, -seam, 1 + 2 * seam, 1 + 2 * seam);
      }
    }
  });
}

canvas.addEventListener("drawn", drawStreets);
byId("opacity").oninput = draw;
