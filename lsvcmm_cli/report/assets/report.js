// The heat maps, the table of findings, and the finding that is open.

const [FIRST_ROWS, MORE_ROWS, TABLE_ROWS] = [20, 100, 200];
const byId = (id) => document.getElementById(id);

const entries = data.terms.flatMap((term) =>
  term.entries.map((entry) => {
    const [feature, { windows }] = [data.features[entry.feature], entry];
    const caveats = [...new Set(windows.flatMap((own) => own.caveats))];
    const words = [feature.name, feature.id, feature.taxonomy, term.name, term.title, entry.comparison, ...caveats].join(" ").toLowerCase();
    const sortable = {
      name: feature.name,
      shares: windows[0]?.moved ?? null,
      presence: windows[0]?.present ?? null,
      size: windows[0]?.estimate ?? null,
      when: windows[0]?.shading[0] ?? null,
      caveat: caveats.join(),
    };
    return Object.assign(entry, sortable, { owner: term, caveats, words });
  }));
const findings = entries.filter((entry) => entry.rank !== null);
const listed = (findings.length ? findings : entries).sort((a, b) => a.rank - b.rank || a.q - b.q || a.p - b.p);
const state = { key: null, direction: 1, rows: TABLE_ROWS, open: null, scale: data.scale };

function openEntry(entry) {
  state.open = entry;
  const [detail, feature] = [byId("detail"), data.features[entry.feature]];
  detail.replaceChildren();
  add(detail, "h3", {}, feature.name);
  const tested = entry.p === null ? "" : ` (p = ${brief(entry.p, 2)}, q = ${brief(entry.q, 2)})`;
  add(detail, "p", { class: "verdict" }, `${entry.owner.title}: ${entry.verdict}${tested}`);
  for (const word of entry.caveats) add(detail, "p", { class: "caveat" }, `${word}: ${data.caveats[word] ?? ""}`);
  const lineage = [...new Set([feature.id, feature.taxonomy])].join(" ").replaceAll(";", "; ");
  add(detail, "p", { class: "help" }, `${lineage} · term ${entry.owner.name}`);
  const charts = add(detail, "div", { class: "columns" });
  dataChart(charts, entry, state.scale);
  if (state.scale === "shares" && entry.sizeAxis) sizeChart(charts, entry);
  else if (entry.owner.hasCurve) effectChart(charts, entry);
}

// A turn takes a line for each window.
function cellsOf(entry) {
  const lines = (words) => entry.windows.map(words).join("\n");
  const size = lines((own, index) => (index ? "then " : "") + own.size + (own.wherePresent ? `; ${own.wherePresent}` : "")) || entry.verdict;
  const cells = {
    name: entry.name,
    comparison: entry.comparison + (entry.owner.joint && entry.windows.length ? " (joint test)" : ""),
    size,
    when: lines((own) => own.when + (own.outer ? ` (${own.outer})` : "")),
    shares: lines((own) => own.shares),
    presence: lines((own) => own.presence),
    caveat: lines((own) => own.caveats.join(", ")),
    p: brief(entry.p, 2),
    q: brief(entry.q, 2),
  };
  return [...byId("table").tHead.rows[0].cells].map((heading) => cells[heading.dataset.key]);
}

function compare(a, b) {
  const [x, y] = [a[state.key], b[state.key]];
  if (x === null || y === null) return (x === null) - (y === null);
  return state.direction * (x < y ? -1 : x > y ? 1 : 0);
}

function drawTable() {
  const [words, term] = [byId("search").value.toLowerCase().split(/\s+/), byId("term").value];
  const matches = listed.filter((entry) => (!term || entry.owner.name === term) && words.every((word) => entry.words.includes(word)));
  if (state.key) matches.sort(compare);
  const body = byId("table").tBodies[0];
  body.replaceChildren();
  for (const entry of matches.slice(0, state.rows)) {
    const row = add(body, "tr", { tabindex: 0, class: entry === state.open ? "chosen" : "" });
    for (const text of cellsOf(entry)) add(row, "td", {}, text);
    row.addEventListener("keydown", (event) => event.key === "Enter" && row.click());
    row.addEventListener("click", () => {
      body.querySelector(".chosen")?.classList.remove("chosen");
      row.classList.add("chosen");
      openEntry(entry);
      byId("detail").scrollIntoView({ block: "nearest" });
    });
  }
  byId("count").textContent = `${matches.length.toLocaleString("en")} of ${listed.length.toLocaleString("en")} rows`;
  byId("more").hidden = matches.length <= state.rows;
  for (const heading of byId("table").tHead.rows[0].cells) {
    heading.setAttribute("aria-sort", heading.dataset.key !== state.key ? "none" : state.direction > 0 ? "ascending" : "descending");
  }
}

function drawHeatMap(card, term, rows) {
  card.replaceChildren();
  add(card, "h3", {}, term.title);
  add(card, "p", { class: "help" }, term.caption);
  heatMap(card, mapOf(term, state.scale), term.entries.slice(0, rows), (entry) => {
    openEntry(entry);
    drawTable();
    byId("detail").scrollIntoView();
  });
  if (term.entries.length > rows) {
    const button = add(add(card, "div"), "button", { class: "more" }, `Show more (${term.entries.length - rows} left)`);
    button.addEventListener("click", () => drawHeatMap(card, term, rows + MORE_ROWS));
  }
}

function drawHeatMaps() {
  byId("heatmaps").replaceChildren();
  for (const term of data.terms) {
    if (term.entries.length && term.hasCurve) drawHeatMap(add(byId("heatmaps"), "div"), term, FIRST_ROWS);
  }
}

for (const term of data.terms) {
  const label = term.title + (Object.hasOwn(data.tallies, term.name) ? `: ${data.tallies[term.name]}` : "");
  if (listed.some((entry) => entry.owner === term)) add(byId("term"), "option", { value: term.name }, label);
}
for (const heading of byId("table").tHead.rows[0].cells) {
  heading.addEventListener("click", () => {
    const { key } = heading.dataset;
    Object.assign(state, { key, direction: key === state.key ? -state.direction : ["size", "shares"].includes(key) ? -1 : 1 });
    drawTable();
  });
}
for (const id of ["search", "term"]) byId(id).addEventListener("input", drawTable);
byId("scale")?.addEventListener("change", (event) => {
  state.scale = event.target.value;
  if (state.open) openEntry(state.open);
  drawHeatMaps();
});
byId("more").addEventListener("click", () => {
  state.rows += TABLE_ROWS;
  drawTable();
});
if (listed.length) openEntry(listed[0]);
drawHeatMaps();
drawTable();
