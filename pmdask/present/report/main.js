// Connect the controls, and draw.

const MOST_SUGGESTIONS = 5000;

function draw() {
  drawMap();
  drawLegend();
  drawSite();
}

function chooseSite(site) {
  if (site < 0) return;
  chosen.site = site;
  draw();
}

function offerChoices(name, labels) {
  for (const label of labels) addElement(byId(name), "option", label);
  byId(name).selectedIndex = chosen[name];
  byId(name).addEventListener("change", (event) => {
    chosen[name] = event.target.selectedIndex;
    draw();
  });
}

// The site with that id or name, or the one nearest to "latitude, longitude"; else -1.
function findSite(text) {
  const wanted = text.trim().toLowerCase();
  const labels = (data.labels ?? []).map((label) => label.toLowerCase());
  const tests = [(label) => label === wanted, (label) => label.startsWith(`${wanted} `)];
  for (const test of [...tests, (label) => label.includes(wanted)]) {
    if (labels.some(test)) return labels.findIndex(test);
  }
  const [lat, lon] = wanted.split(/[,\s]+/).map(Number);
  const squeeze = Math.cos((lat * Math.PI) / 180);
  return nearestSite((i) => Math.hypot(arrays.lat[i] - lat, wrapped(arrays.lon[i] - lon) * squeeze));
}

function offerSearch(box) {
  if (data.labels?.length <= MOST_SUGGESTIONS) {
    for (const value of data.labels) addElement(byId("site-labels"), "option", "", { value });
  }
  box.addEventListener("input", () => box.setCustomValidity(""));
  box.addEventListener("change", () => {
    if (!box.value.trim()) return;
    const site = findSite(box.value);
    box.setCustomValidity(site < 0 ? "No site in this report matches." : "");
    box.reportValidity();
    chooseSite(site);
  });
}

function zoomBy(factor) {
  camera.zoom = clamp(camera.zoom * factor, 1, 256);
  if (factor > 1 && !Number.isNaN(shapes.x[chosen.site])) {
    Object.assign(camera, { x: shapes.x[chosen.site], y: shapes.y[chosen.site] });
  }
  drawMap();
}

function followPointer() {
  const siteUnder = (event) => {
    const frame = canvas.getBoundingClientRect();
    return siteAt(event.clientX - frame.left, event.clientY - frame.top);
  };
  let grip = null;
  canvas.addEventListener("pointerdown", (event) => {
    grip = { left: event.clientX, top: event.clientY, x: camera.x, y: camera.y, moved: false };
  });
  canvas.addEventListener("pointermove", (event) => {
    if (grip && event.buttons && camera.zoom > 1) {
      const [across, down] = [event.clientX - grip.left, event.clientY - grip.top];
      grip.moved ||= Math.hypot(across, down) > 4;
      camera.x = grip.x - across / camera.xScale;
      camera.y = grip.y + down / camera.yScale;
      drawMap();
    }
    const site = siteUnder(event);
    byId("tip").hidden = site < 0;
    if (site < 0) return;
    const level = mapped().values[site];
    byId("tip").textContent = `${siteName(site)}: ${spellNumber(level, 5)}`;
  });
  canvas.addEventListener("pointerleave", () => (byId("tip").hidden = true));
  canvas.addEventListener("click", (event) => {
    if (!grip?.moved) chooseSite(siteUnder(event));
    grip = null;
  });
}

// Start at the 100-year map or the nearest shorter one, on a site with a middling level.
chosen.period = Math.max(countBelow(data.periods, 100) - 1, 0);
const ranked = sitesByLevel();
chosen.site = ranked[ranked.length >> 1] ?? 0;

if (data.climate) {
  offerChoices("shown", Object.values(mapChoices));
  offerChoices("climate", data.climate.names.map(capitalised));
}
offerChoices("period", [...data.periods.keys()].map(periodName));
offerChoices("duration", data.durations);
byId("duration-choice").hidden = !data.durations.length;
byId("map-panel").hidden = data.siteCount === 1 && Number.isNaN(arrays.lat[0]);
if (byId("search")) offerSearch(byId("search"));
byId("controls").addEventListener("submit", (event) => event.preventDefault());
byId("zoom-in").addEventListener("click", () => zoomBy(2));
byId("zoom-out").addEventListener("click", () => zoomBy(0.5));
window.addEventListener("resize", drawMap);
followPointer();
draw();
