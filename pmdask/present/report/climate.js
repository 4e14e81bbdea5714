// With a covariate: the chosen site's levels in each climate, and its record under a moving level.

const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

// The maps to choose from, by the names of their arrays.
const mapChoices = {
  levels: "Return level",
  ...(arrays.design && { design: "Design level" }),
  slope: "Slope",
  slopeError: "Error of the slope",
};

// The chosen site's entry in one of the `rows` of an array that all the sites may share.
function atSite(name, row, rows) {
  const width = arrays[name].length / rows;
  return arrays[name][row * width + (width > 1 ? chosen.site : 0)];
}

const siteClimate = () => atSite("climateValues", chosen.climate, data.climate.names.length);

// A value as it would be in a climate that is so much further along the covariate.
function moved(value, distance) {
  const move = layer("slope")[chosen.site] * distance;
  return data.climate.isScale ? value * Math.exp(move) : value + move;
}

// Each year and member of the chosen site, with its extreme and its covariate.
function siteRecord() {
  const { years, members } = data.climate;
  const length = years.length * members;
  return Array.from({ length }, (_, row) => ({
    year: years[Math.floor(row / members)],
    level: layer("annual", row)[chosen.site],
    covariate: atSite("covariate", row, length),
  }));
}

// The most extreme years as they would have been in the chosen climate.
function restatedEvents(count, span) {
  const sign = data.isMinima ? 1 : -1;
  return siteRecord()
    .map(({ year, level, covariate }) => ({
      time: String(year),
      level: moved(level, siteClimate() - covariate),
    }))
    .filter((event) => Number.isFinite(event.level))
    .sort((a, b) => sign * (a.level - b.level))
    .slice(0, count)
    .map((event, rank) => ({ ...event, period: span / (rank + 1) }));
}

function drawClimates(digits) {
  const { site, period } = chosen;
  const { names, designLife, titles } = data.climate;
  const spell = (name, row) => spellNumber(layer(name, row)[site], digits);
  const rows = names.map((name, climate) => {
    const row = levelRow(period, climate);
    const range = () => `${spell("lower", row)} to ${spell("upper", row)}`;
    const bounds = arrays.lower ? [Number.isNaN(layer("lower", row)[site]) ? "–" : range()] : [];
    return [capitalised(name), spell("levels", row), ...bounds];
  });
  const bounds = arrays.lower ? ["90 % bounds"] : [];
  if (designLife) {
    rows.push([`Design life, ${designLife}`, spell("design", period), ...bounds.map(() => "")]);
  }
  const heading = withUnits(`${periodName(period)} level`) + ofDuration();
  fillTable(byId("climates"), ["", heading, ...bounds], rows);
  byId("climates").children[chosen.climate + 1].className = "chosen";
  const [slope, error] = ["slope", "slopeError"].map((name) => spellNumber(layer(name)[site], 3));
  const sentence = `${titles.slope}: ${slope}, with a standard error of ${error}.`;
  byId("site-slope").textContent = capitalised(sentence);
  byId("site-slope").hidden = Number.isNaN(layer("slope")[site]);
  byId("site-climates-heading").textContent = `${siteName(site)}, in each climate`;
  byId("levels-heading").textContent = `Levels in the ${names[chosen.climate]}`;
  if (arrays.annual) drawRecord(digits);
}

// The chosen level in each year's climate, which is the mean of the members' covariate.
function movingLevel(record, level) {
  const { years, members } = data.climate;
  const points = years.map((year, index) => {
    const ofYear = record.slice(index * members, (index + 1) * members);
    const known = ofYear.map((entry) => entry.covariate).filter(Number.isFinite);
    const climate = known.reduce((sum, value) => sum + value, 0) / known.length;
    return { year, level: moved(level, climate - siteClimate()) };
  });
  return points.filter((point) => Number.isFinite(point.level));
}

function drawRecord(digits) {
  const [svg, record] = [byId("record"), siteRecord()];
  const events = record.filter((event) => Number.isFinite(event.level));
  svg.replaceChildren();
  byId("record-panel").hidden = !events.length;
  if (!events.length) return;
  const level = layer("levels", levelRow())[chosen.site];
  const points = movingLevel(record, level);
  const { years, names } = data.climate;
  const x = linearAxis(years[0] - 1, years.at(-1) + 1, plot.left, plot.right);
  x.ticks = x.ticks.filter(Number.isInteger);
  const y = levelAxis([...points, { level }], events);
  const inner = drawAxes(svg, x, y, { spellX: String, xLabel: "year", yLabel: "value", digits });
  const top = (value) => clamp(y(value), -1e5, 1e5);
  const isCrowded = events.length > 400;
  for (const event of events) {
    const dot = { cx: x(event.year), cy: y(event.level), r: isCrowded ? 1.3 : 2.5, fill: "#222" };
    const text = `${event.year}: ${spellNumber(event.level, digits)}`;
    const circle = addElement(inner, "circle", "", { ...dot, opacity: isCrowded ? 0.4 : 1 });
    addElement(circle, "title", text);
  }
  const key = [`Black dots: each year's ${data.isMinima ? "minimum" : "maximum"}, as recorded.`];
  if (points.length) {
    const stroke = { fill: "none", stroke: data.colours.curve };
    const across = `${plot.left},${top(level)} ${plot.right},${top(level)}`;
    addElement(inner, "polyline", "", { ...stroke, points: across, "stroke-dasharray": "4 3" });
    const line = points.map((point) => [x(point.year), top(point.level)]).join(" ");
    addElement(inner, "polyline", "", { ...stroke, points: line, "stroke-width": 2 });
    key.push(
      `Dashed: the ${periodName(chosen.period)} level in the ${names[chosen.climate]}.`,
      "Line: that level, moved to each year's climate by the slope alone.",
    );
    const leaves = points.some((point) => y(point.level) < plot.top || y(point.level) > plot.bottom);
    if (leaves) key.push("The line leaves the picture.");
  }
  byId("record-key").textContent = key.join(" ");
}
