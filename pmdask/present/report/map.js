// The map: a grid's cells or a network's stations, on a canvas that zooms and pans.

const canvas = byId("map");
const shapes = unpack(data.map.arrays);
const [west, east, south, north] = data.map.extent;
const middle = { x: (west + east) / 2, y: (south + north) / 2 };
const camera = { ...middle, zoom: 1, width: 0, height: 0, xScale: 1, yScale: 1 };

const toLeft = (x) => camera.width / 2 + (x - camera.x) * camera.xScale;
const toTop = (y) => camera.height / 2 - (y - camera.y) * camera.yScale;
const fromLeft = (left) => camera.x + (left - camera.width / 2) / camera.xScale;
const fromTop = (top) => camera.y - (top - camera.height / 2) / camera.yScale;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function aimCamera() {
  const [wide, high] = [east - west, (north - south) * data.map.aspect];
  camera.width = canvas.clientWidth;
  camera.height = Math.round(clamp((camera.width * high) / wide, 240, 560));
  camera.xScale = camera.zoom * Math.min(camera.width / wide, camera.height / high);
  camera.yScale = camera.xScale * data.map.aspect;
  const slack = (1 - 1 / camera.zoom) / 2;
  camera.x = clamp(camera.x, middle.x - slack * (east - west), middle.x + slack * (east - west));
  camera.y = clamp(camera.y, middle.y - slack * (north - south), middle.y + slack * (north - south));
}

// How many of the ascending `edges` are at or below `value`.
function countBelow(edges, value) {
  let [low, high] = [0, edges.length];
  while (low < high) {
    const half = (low + high) >> 1;
    if (edges[half] <= value) low = half + 1;
    else high = half;
  }
  return low;
}

function cellAlong(edges, value) {
  const count = countBelow(edges, value);
  return count < edges.length ? count - 1 : -1;
}

function siteInCell(row, column) {
  return row < 0 || column < 0 ? -1 : shapes.cells[row * (shapes.xEdges.length - 1) + column];
}

// The site at a point of the canvas, or -1.
function siteAt(left, top) {
  if (shapes.cells) {
    const row = cellAlong(shapes.yEdges, fromTop(top));
    return siteInCell(row, cellAlong(shapes.xEdges, fromLeft(left)));
  }
  return nearestSite((i) => Math.hypot(toLeft(shapes.x[i]) - left, toTop(shapes.y[i]) - top), 20);
}

function nearestSite(distanceTo, limit = Infinity) {
  let nearest = -1;
  for (let site = 0; site < data.siteCount; site++) {
    const distance = distanceTo(site);
    if (distance < limit) [nearest, limit] = [site, distance];
  }
  return nearest;
}

// What the map shows: a value for each site, their colour classes, and a title.
function mapped() {
  const { period, duration } = chosen;
  const name = Object.keys(mapChoices)[chosen.shown];
  const ofLevel = (kind) => withUnits(`${periodName(period)} ${kind} level`) + ofDuration();
  if (name === "levels") {
    const title = ofLevel("return") + (data.climate ? `, ${data.climate.names[chosen.climate]}` : "");
    return { values: layer(name, levelRow()), ...data.classes[period][duration], title };
  }
  const { classes, titles, designLife } = data.climate;
  const row = name === "design" ? period : 0;
  const title = titles[name]
    ? capitalised(titles[name]) + ofDuration()
    : `${ofLevel("design")}, for ${designLife}`;
  return { values: layer(name, row), ...classes[name][row][duration], title };
}

function drawMap() {
  aimCamera();
  const density = window.devicePixelRatio || 1;
  canvas.style.height = `${camera.height}px`;
  canvas.width = Math.max(camera.width * density, 1);
  canvas.height = camera.height * density;
  const pen = canvas.getContext("2d");
  pen.scale(density, density);
  const [{ values: levels, breaks, colours }, status] = [mapped(), layer("status")];
  // The levels are in single precision, and one that equals a break must stay on its side.
  const edges = Float32Array.from(breaks);
  const colourOf = (site) => colours[countBelow(edges, levels[site])];
  if (shapes.cells) drawCells(pen, density, levels, status, colourOf);
  drawLines(pen, shapes.borders, "#a5adb5");
  drawLines(pen, shapes.coast, "#ffffff90", 2);
  drawLines(pen, shapes.coast, "#4a545e");
  const spacing = camera.zoom * Math.sqrt((camera.width * camera.height) / data.siteCount);
  const radius = shapes.cells ? clamp(spacing / 9, 0.5, 2.5) : clamp(spacing / 5, 1.2, 8);
  if (!shapes.cells) drawStations(pen, radius, levels, colourOf);
  for (let site = 0; site < data.siteCount; site++) {
    if (!(status[site] & data.doubts) || Number.isNaN(levels[site])) continue;
    if (shapes.cells) drawCircle(pen, site, radius, { fill: "#111", stroke: radius > 1 && "#fff" });
    else drawCircle(pen, site, radius, { stroke: "#d7191c", width: radius / 4 });
  }
  drawCircle(pen, chosen.site, radius + 5, { stroke: "#fff", width: 4.5 });
  drawCircle(pen, chosen.site, radius + 5, { stroke: "#111", width: 2 });
}

function drawCells(pen, density, levels, status, colourOf) {
  const opaque = (hex) => {
    const rgb = parseInt(hex.slice(1), 16);
    return (255 << 24) | ((rgb & 255) << 16) | (rgb & 0xff00) | (rgb >> 16);
  };
  const paints = Uint32Array.from(levels, (level, site) => {
    if (!Number.isNaN(level)) return opaque(colourOf(site));
    return status[site] & data.noData ? 0 : opaque(data.colours.noLevel);
  });
  const image = pen.createImageData(canvas.width, canvas.height);
  const pixels = new Uint32Array(image.data.buffer);
  const columns = Array.from({ length: image.width }, (_, left) =>
    cellAlong(shapes.xEdges, fromLeft((left + 0.5) / density)),
  );
  for (let top = 0; top < image.height; top++) {
    const row = cellAlong(shapes.yEdges, fromTop((top + 0.5) / density));
    columns.forEach((column, left) => {
      const site = siteInCell(row, column);
      if (site >= 0) pixels[top * image.width + left] = paints[site];
    });
  }
  pen.putImageData(image, 0, 0);
}

function drawStations(pen, radius, levels, colourOf) {
  const status = layer("status");
  pen.beginPath();
  levels.forEach((level, site) => {
    if (!Number.isNaN(level) || status[site] & data.outside) return;
    const [left, top, arm] = [toLeft(shapes.x[site]), toTop(shapes.y[site]), 0.7 * radius];
    for (const side of [-arm, arm]) {
      pen.moveTo(left - arm, top - side);
      pen.lineTo(left + arm, top + side);
    }
  });
  Object.assign(pen, { strokeStyle: "#888", lineWidth: 1 }).stroke();
  for (const site of sitesByLevel()) drawCircle(pen, site, radius, { fill: colourOf(site) });
}

// The sites that have a level, the most extreme last.
function sitesByLevel() {
  const [levels, sign] = [mapped().values, data.isMinima ? -1 : 1];
  const sites = [...levels.keys()].filter((site) => !Number.isNaN(levels[site]));
  return sites.sort((a, b) => sign * (levels[a] - levels[b]));
}

function drawCircle(pen, site, radius, { fill, stroke, width = 0.6 }) {
  pen.beginPath();
  pen.arc(toLeft(shapes.x[site]), toTop(shapes.y[site]), radius, 0, 2 * Math.PI);
  if (fill) Object.assign(pen, { fillStyle: fill }).fill();
  if (stroke) Object.assign(pen, { strokeStyle: stroke, lineWidth: width }).stroke();
}

function drawLines(pen, points = [], colour, width = 0.7) {
  pen.save();
  pen.beginPath();
  pen.rect(toLeft(west), toTop(north), toLeft(east) - toLeft(west), toTop(south) - toTop(north));
  pen.clip();
  pen.beginPath();
  for (let i = 0; i < points.length; i += 2) {
    const starts = i === 0 || Number.isNaN(points[i - 2]);
    pen[starts ? "moveTo" : "lineTo"](toLeft(points[i]), toTop(points[i + 1]));
  }
  Object.assign(pen, { strokeStyle: colour, lineWidth: width }).stroke();
  pen.restore();
}

function drawLegend() {
  const { labels, colours, title } = mapped();
  byId("legend-title").textContent = labels.length ? title : `${title}: no site has one`;
  byId("legend").replaceChildren();
  for (const [index, colour] of labels.length ? colours.entries() : []) {
    const swatch = addElement(byId("legend"), "div");
    swatch.style.background = colour;
    addElement(swatch, "span", labels[index]);
  }
}
