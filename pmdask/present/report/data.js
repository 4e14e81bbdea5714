// The result's values, and how they are written. Text only ever enters the page as text.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const arrays = unpack({ ...data.arrays, ...data.climate?.arrays });
const durationCount = Math.max(data.durations.length, 1);

// Indices of the chosen map, climate, period, duration and site.
const chosen = { shown: 0, climate: data.climate?.usual ?? 0, period: 0, duration: 0, site: 0 };

function unpack(packed) {
  const types = { f4: Float32Array, i2: Int16Array, i4: Int32Array, u2: Uint16Array };
  const unpacked = {};
  for (const [name, { type, base64 }] of Object.entries(packed)) {
    const text = atob(base64);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    unpacked[name] = new types[type](bytes.buffer);
  }
  return unpacked;
}

// The values of all the sites for one period or rank.
function layer(name, row = 0, duration = chosen.duration) {
  const start = (row * durationCount + duration) * data.siteCount;
  return arrays[name].subarray(start, start + data.siteCount);
}

// The row of the levels and their bounds that holds one period in one climate.
function levelRow(period = chosen.period, climate = chosen.climate) {
  return climate * data.periods.length + period;
}

const ofDuration = () => (data.durations.length ? `, ${data.durations[chosen.duration]}` : "");

function spellNumber(value, digits = 4) {
  if (Number.isNaN(value)) return "–";
  if (!Number.isFinite(value)) return value > 0 ? "over 3e38" : "below -3e38";
  const size = Math.abs(value);
  if (size && (size < 1e-3 || size >= 1e7)) {
    return value.toExponential(digits - 1).replace(/\.?0*e\+?/, "e");
  }
  return value.toLocaleString("en", { maximumSignificantDigits: digits });
}

// Enough digits to tell apart values that lie close together, far from zero.
function digitsFor(values) {
  const finite = values.filter(Number.isFinite);
  const [low, high] = [Math.min(...finite), Math.max(...finite)];
  const needed = Math.ceil(Math.log10(Math.max(-low, high) / (high - low))) + 2;
  return Number.isFinite(needed) ? Math.min(Math.max(needed, 4), 7) : 4;
}

function spellTime(rank, site) {
  if (arrays.step) return String(layer("step", rank)[site]);
  const pad = (number, width = 2) => String(number).padStart(width, "0");
  const code = layer("date", rank)[site];
  const year = Math.floor(code / 10000);
  const day = code - year * 10000;
  const date = `${pad(year, 4)}-${pad(Math.floor(day / 100))}-${pad(day % 100)}`;
  if (!arrays.minute) return date;
  const minute = layer("minute", rank)[site];
  return `${date} ${pad(Math.floor(minute / 60))}:${pad(minute % 60)}`;
}

// An angle in degrees, from -180 up to 180.
const wrapped = (angle) => angle - 360 * Math.floor((angle + 180) / 360);

function spellPlace(site) {
  const [lat, lon] = [arrays.lat[site], wrapped(arrays.lon[site])];
  if (Number.isNaN(lat)) return "";
  const spell = (angle, sides) => `${+Math.abs(angle).toFixed(3)}°${sides[angle < 0 ? 1 : 0]}`;
  return `${spell(lat, "NS")} ${spell(lon, "EW")}`;
}

function siteName(site) {
  const unnamed = data.siteCount > 1 ? "The chosen cell" : "The series";
  return data.labels?.[site] || spellPlace(site) || unnamed;
}

const periodName = (index) => `${data.periods[index]}-${data.periodUnit}`;
const withUnits = (text) => (data.units && data.units !== "1" ? `${text} (${data.units})` : text);

function addElement(parent, tag, text = "", attributes = {}) {
  const child = document.createElementNS(parent.namespaceURI, tag);
  child.textContent = text;
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  return parent.appendChild(child);
}
