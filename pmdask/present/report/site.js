// The chosen site: its curve, its levels and its top events.

const plot = { left: 62, right: 466, top: 10, bottom: 240 };

function drawSite() {
  const { site } = chosen;
  const length = arrays.top ? layer("length")[site] : NaN;
  const tail = layer("tail")[site];
  const share = arrays.share ? layer("share")[site] : NaN;
  const facts = [
    data.labels?.[site] && spellPlace(site),
    arrays.distance
      ? `${spellNumber(layer("distance")[site], 3)} km from the nearest gauge`
      : `${spellNumber(length, data.isPeaks ? 3 : 9)} ${data.periodUnit}s of record`,
    !Number.isNaN(tail) && `tail index ${tail.toFixed(2)}`,
    !Number.isNaN(share) && spellShare(share),
  ];
  const flags = Object.entries(data.flags).filter(([bit]) => layer("status")[site] & bit);
  byId("site-name").textContent = siteName(site);
  const isOutside = layer("status")[site] & data.outside;
  byId("site-facts").textContent = isOutside
    ? "outside the chosen area"
    : facts.filter(Boolean).join(" · ");
  byId("site-flags").textContent = `Flagged: ${flags.map(([, words]) => words).join("; ")}.`;
  byId("site-flags").hidden = !flags.length;

  // An interpolated place has no events.
  const ranks = arrays.top ? arrays.top.length / (durationCount * data.siteCount) : 0;
  const events = Array.from({ length: ranks }, (_, rank) => ({
    period: (length + (data.isPeaks ? 0 : 1)) / (rank + 1),
    level: layer("top", rank)[site],
    time: spellTime(rank, site),
  })).filter((event) => !Number.isNaN(event.level));
  const points = data.periods.map((period, index) => ({
    period,
    level: layer("levels", levelRow(index))[site],
    lower: arrays.lower ? layer("lower", levelRow(index))[site] : NaN,
    upper: arrays.upper ? layer("upper", levelRow(index))[site] : NaN,
  }));
  const digits = digitsFor((arrays.top ? events : points).map((one) => one.level));
  const dots = arrays.annual ? restatedEvents(events.length, length + 1) : events;
  drawCurve(points.filter((point) => Number.isFinite(point.level)), dots, digits);
  if (data.climate) drawClimates(digits);
  fillLevels(points, digits);
  if (!arrays.top) return;
  const rows = events.map(({ time, level }, i) => [i + 1, time, spellNumber(level, digits + 2)]);
  fillTable(byId("events"), ["Rank", "When", withUnits("Value")], rows);
}

function spellShare(share) {
  const percent = Math.round(100 * share);
  if (!percent) return "borrowed nothing from other sites";
  return `borrowing from other sites removed ${percent} % of its doubt`;
}

function fillLevels(points, digits) {
  const spell = (value) => spellNumber(value, digits);
  const columns = data.durations.length ? data.durations : ["Level"];
  const rows = points.map(({ lower, upper }, index) => [
    periodName(index),
    ...columns.map((_, duration) => spell(layer("levels", levelRow(index), duration)[chosen.site])),
    ...(arrays.lower ? [Number.isNaN(lower) ? "–" : `${spell(lower)} to ${spell(upper)}`] : []),
  ]);
  const bounds = arrays.lower ? [`90 % bounds${data.durations.length > 1 ? ofDuration() : ""}`] : [];
  fillTable(byId("levels"), ["Period", ...columns.map(withUnits), ...bounds], rows);
  byId("levels").children[chosen.period + 1].className = "chosen";
}

function fillTable(table, headings, rows) {
  table.replaceChildren();
  [headings, ...rows].forEach((cells, index) => {
    const row = addElement(table, "tr");
    for (const cell of cells) addElement(row, index ? "td" : "th", cell);
  });
}

function drawCurve(points, events, digits) {
  const svg = byId("curve");
  svg.replaceChildren();
  svg.style.display = points.length + events.length ? "" : "none";
  byId("curve-key").textContent = "This site has no levels.";
  if (!points.length && !events.length) return;
  const periods = [...data.periods, ...events.map((event) => event.period)];
  const x = logAxis(Math.min(...periods) / 1.15, Math.max(...periods) * 1.15, plot.left, plot.right);
  const y = levelAxis(points, events);
  const xLabel = `return period (${data.periodUnit}s)`;
  const inner = drawAxes(svg, x, y, { spellX: spellNumber, xLabel, yLabel: "level", digits });
  const place = (point, key = "level") => [x(point.period), clamp(y(point[key]), -1e5, 1e5)];
  const addDot = (point, r, fill, text) => {
    const [cx, cy] = place(point);
    addElement(addElement(inner, "circle", "", { cx, cy, r, fill }), "title", text);
  };
  const colour = data.colours.curve;
  const bounded = points.filter((point) => Number.isFinite(point.upper - point.lower));
  const band = ["lower", "upper"].map((side) => bounded.map((point) => place(point, side)));
  const outline = [...band[0], ...band[1].reverse()].join(" ");
  addElement(inner, "polygon", "", { points: outline, fill: colour, opacity: 0.15 });
  const line = { points: points.map((point) => place(point)).join(" "), fill: "none" };
  addElement(inner, "polyline", "", { ...line, stroke: colour, "stroke-width": 2 });
  for (const point of points) {
    const radius = point.period === data.periods[chosen.period] ? 5 : 3;
    addDot(point, radius, colour, spellNumber(point.level, digits));
  }
  for (const event of events) addDot(event, 2.5, "#222", event.time);
  const leaves = points.some((point) => y(point.level) < plot.top || y(point.level) > plot.bottom);
  const dots = data.climate ? "the top years, restated to that climate" : "the top events";
  byId("curve-key").textContent = [
    data.climate
      ? `Line: the levels in the ${data.climate.names[chosen.climate]}, joined straight.`
      : "Line: the levels, joined straight.",
    ...(arrays.top ? [`Black dots: ${dots}.`] : []),
    bounded.length ? "Band: 90 % bounds on the true quantile." : "",
    leaves ? "The curve leaves the picture: see the table." : "",
  ].join(" ");
}

// Draw the grid and its labels, and give the element to draw in.
function drawAxes(svg, x, y, { spellX, xLabel, yLabel, digits }) {
  for (const tick of x.ticks) {
    addElement(svg, "line", "", { x1: x(tick), x2: x(tick), y1: plot.top, y2: plot.bottom });
    addText(svg, spellX(tick), x(tick), plot.bottom + 15);
  }
  for (const tick of y.ticks) {
    addElement(svg, "line", "", { x1: plot.left, x2: plot.right, y1: y(tick), y2: y(tick) });
    addText(svg, spellNumber(tick, digits), plot.left - 5, y(tick) + 4, { "text-anchor": "end" });
  }
  addText(svg, xLabel, (plot.left + plot.right) / 2, 274);
  const upright = { transform: "rotate(-90)" };
  addText(svg, withUnits(yLabel), -(plot.top + plot.bottom) / 2, 10, upright);

  // An inner picture cuts off whatever lies beyond the axes.
  const box = { x: 0, y: plot.top, width: 480, height: plot.bottom - plot.top };
  return addElement(svg, "svg", "", { ...box, viewBox: Object.values(box).join(" ") });
}

function addText(svg, text, x, y, attributes = {}) {
  addElement(svg, "text", text, { x, y, "text-anchor": "middle", ...attributes });
}

// An axis on which the events stay legible, however far the levels run.
function levelAxis(points, events) {
  const observed = (events.length ? events : points).map((event) => event.level);
  const drawn = points.flatMap((point) => [point.level, point.lower, point.upper]);
  const values = [...observed, ...drawn].filter(Number.isFinite);
  const [least, most] = [Math.min(...observed), Math.max(...observed)];
  let [low, high] = [Math.min(...values), Math.max(...values)];
  const reach = 6 * (most - least) || Infinity;
  if (low > 0 && high > most + reach && most > 1.2 * least) {
    return logAxis(low / 1.2, Math.min(high, 1000 * most) * 1.2, plot.bottom, plot.top);
  }
  [low, high] = [Math.max(low, least - reach), Math.min(high, most + reach)];
  const margin = (high - low) / 20 || Math.abs(high) / 10 || 1;
  return linearAxis(low - margin, high + margin, plot.bottom, plot.top);
}

// An axis is a function from a value to a position, with its `ticks`.
function linearAxis(low, high, start, end) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = [1, 2, 5, 10].map((n) => n * power).find((size) => (high - low) / size <= 7);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  const ticks = Array.from({ length }, (_, index) => (first + index) * step);
  return Object.assign((value) => start + ((end - start) * (value - low)) / (high - low), { ticks });
}

function logAxis(low, high, start, end) {
  const position = linearAxis(Math.log10(low), Math.log10(high), start, end);
  const ticks = [];
  for (let power = Math.floor(Math.log10(low)); power <= Math.log10(high); power++) {
    ticks.push(...(high < 3000 * low ? [1, 2, 5] : [1]).map((n) => n * 10 ** power));
  }
  const inside = ticks.filter((tick) => tick >= low && tick <= high);
  return Object.assign((value) => position(Math.log10(value)), { ticks: inside });
}
