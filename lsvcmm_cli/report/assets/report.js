
// The reader's place, which lives in the address so that links, Back and reload keep it; and the controls that change it.

const [FIRST_ROWS, MORE_ROWS, PRINTED_ROWS] = [20, 100, 200];
const FILTERS = ["search", "term", "direction", "time", "caveat"];
const PARTS = [...FILTERS, "sort", "down", "rows", "scale", "feature", "of", "taxon"];
let place = {};
let mapScale = null;

function placeIn(address) {
  const parts = new URLSearchParams(address.slice(1));
  return { section: address.slice(1).split("&")[0], ...Object.fromEntries(PARTS.map((part) => [part, parts.get(part) ?? ""])) };
}

function addressOf(wanted) {
  const parts = new URLSearchParams(PARTS.filter((part) => wanted[part]).map((part) => [part, wanted[part]])).toString();
  return `#${wanted.section || "findings"}${parts && "&"}${parts}`;
}

function go(changes, how = "pushState") {
  place = { ...place, section: "findings", ...changes };
  history[how]({ seen: true }, "", addressOf(place));
  draw();
}

function draw() {
  for (const id of FILTERS.filter(byId)) if (byId(id).value !== place[id]) byId(id).value = place[id];
  const scale = place.scale || data.scale;
  for (const choice of document.querySelectorAll("#scale input")) choice.checked = choice.value === scale;
  drawTable();
  if (mapScale !== scale) drawHeatMaps((mapScale = scale));
}

function reveal() {
  const open = place.section === "findings" && document.querySelector("#table .chosen, #others [open]");
  (open || byId(place.section))?.scrollIntoView();
}

// A finding is shown whatever the filters were.
function openFinding({ feature, of }) {
  const entry = listed.find((own) => own.id === feature && own.owner.name === of);
  const cleared = entry && isWanted(entry, searchWords()) ? {} : Object.fromEntries(FILTERS.map((id) => [id, ""]));
  const { name } = entries.find((own) => own.id === feature) ?? {};
  go({ ...cleared, ...(entry || !name ? { feature, of } : { search: name, taxon: name }) });
  reveal();
  entry?.link.focus({ preventScroll: true });
}

function drawHeatMap(card, term, scale, rows) {
  card.replaceChildren();
  heatMap(card, term, mapOf(term, scale), term.entries.slice(0, rows), (entry) => openFinding({ feature: entry.id, of: term.name }));
  if (term.entries.length > rows) {
    const button = add(card, "button", {}, `Show more (${term.entries.length - rows} left)`);
    button.addEventListener("click", () => drawHeatMap(card, term, scale, rows + MORE_ROWS));
  }
}

function drawHeatMaps(scale) {
  byId("heatmaps").replaceChildren();
  for (const term of data.terms) {
    if (term.entries.length && term.hasCurve) drawHeatMap(add(byId("heatmaps"), "div"), term, scale, FIRST_ROWS);
  }
}

for (const term of data.terms) {
  const label = term.title + (Object.hasOwn(data.tallies, term.name) ? `: ${data.tallies[term.name]}` : "");
  if (listed.some((entry) => entry.owner === term)) add(byId("term"), "option", { value: term.name }, label);
}
for (const word of new Set(findings.flatMap((entry) => entry.caveats))) add(byId("caveat"), "option", { value: word }, `Caveat: ${word}`);
for (const figure of document.querySelectorAll("figure")) offerToSave(figure);
for (const heading of headings) {
  const { key } = heading.dataset;
  heading.addEventListener("click", () => go({ sort: key, down: (key === place.sort ? !place.down : ["size", "shares"].includes(key)) ? "1" : "" }));
}
for (const id of FILTERS.filter(byId)) {
  // Typing one word is one step of the history.
  const how = () => (id === "search" && place.search ? "replaceState" : "pushState");
  byId(id).addEventListener("input", () => go({ [id]: byId(id).value, rows: "", feature: "", of: "", taxon: "" }, how()));
}
byId("scale")?.addEventListener("change", (event) => go({ scale: event.target.value }, "replaceState"));
byId("more").addEventListener("click", () => go({ rows: document.querySelectorAll("#table .row").length + MORE_ROWS }, "replaceState"));
byId("export").addEventListener("click", () => {
  download("filtered_table.tsv", new Blob([data.header, ...matching().map((entry) => entry.lines)], { type: "text/tab-separated-values" }));
});
for (const link of document.querySelectorAll('a[href^="#"]')) {
  link.addEventListener("click", (event) => {
    if (event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    const wanted = placeIn(link.getAttribute("href"));
    if (wanted.feature) return openFinding(wanted);
    go({ section: wanted.section });
    // So that Tab goes on from there.
    Object.assign(byId(wanted.section), { tabIndex: -1 }).focus({ preventScroll: true });
    byId(wanted.section).scrollIntoView();
  });
}

// The browser itself returns to where the reader was on a page that it has seen.
function arrive() {
  place = placeIn(location.hash);
  draw();
  if (!history.state) reveal();
  history.replaceState({ seen: true }, "");
}
addEventListener("popstate", arrive);
addEventListener("beforeprint", () => {
  drawTable(Math.max(+place.rows, PRINTED_ROWS));
  for (const part of document.querySelectorAll("#warnings details, .further")) part.open = true;
});
addEventListener("afterprint", () => drawTable());
arrive();
