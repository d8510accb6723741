// The heat maps, the table of findings, and the finding that is open.

const [FIRST_ROWS, MORE_ROWS, TABLE_ROWS] = [20, 100, 200];
const byId = (id) => document.getElementById(id);

const entries = data.terms.flatMap((term) =>
  term.entries.map((entry) => {
    const feature = data.features[entry.feature];
    const unlocated = term.joint ? "joint test" : entry.significant ? "no single time located" : "not a finding";
    const words = [feature.name, feature.id, feature.taxonomy, term.name].join(" ").toLowerCase();
    return Object.assign(entry, { owner: term, term: term.name, name: feature.name, when: entry.when || unlocated, words });
  }));
const findings = entries.filter((entry) => entry.significant);
// Until a column is chosen: those with a time located, then the most significant, then the largest.
const listed = (findings.length ? findings : entries).sort(
  (a, b) => !a.peak - !b.peak || a.q - b.q || a.p - b.p || Math.abs(b.peak) - Math.abs(a.peak));
const state = { key: null, direction: 1, rows: TABLE_ROWS, open: null };

function openEntry(entry) {
  state.open = entry;
  const [detail, feature] = [byId("detail"), data.features[entry.feature]];
  detail.replaceChildren();
  add(detail, "h3", {}, `${feature.name}: ${entry.owner.title}`);
  add(detail, "p", {}, entry.when + (entry.p === null ? "" : `; p = ${brief(entry.p, 2)}, q = ${brief(entry.q, 2)}`));
  add(detail, "p", { class: "help" }, [...new Set([feature.id, feature.taxonomy])].join(" ").replaceAll(";", "; "));
  const charts = add(detail, "div", { class: "columns" });
  dataChart(charts, entry.owner, entry);
  if (!entry.owner.joint) effectChart(charts, entry);
}

function compare(a, b) {
  const [x, y] = [a[state.key], b[state.key]];
  if (x === null || y === null) return (x === null) - (y === null);
  return state.direction * (x < y ? -1 : x > y ? 1 : 0);
}

function drawTable() {
  const [words, term] = [byId("search").value.toLowerCase().split(/\s+/), byId("term").value];
  const matches = listed.filter((entry) => (!term || entry.term === term) && words.every((word) => entry.words.includes(word)));
  if (state.key) matches.sort(compare);
  const body = byId("table").tBodies[0];
  body.replaceChildren();
  for (const entry of matches.slice(0, state.rows)) {
    const row = add(body, "tr", { tabindex: 0, class: entry === state.open ? "chosen" : "" });
    const peak = entry.peak === null ? "" : (entry.peak > 0 ? "+" : "") + brief(entry.peak);
    for (const text of [entry.name, entry.term, entry.when, peak, brief(entry.p, 2), brief(entry.q, 2)]) add(row, "td", {}, text);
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
  heatMap(card, term, term.entries.slice(0, rows), (entry) => {
    openEntry(entry);
    drawTable();
    byId("detail").scrollIntoView();
  });
  if (term.entries.length > rows) {
    const button = add(add(card, "div"), "button", { class: "more" }, `Show more (${term.entries.length - rows} left)`);
    button.addEventListener("click", () => drawHeatMap(card, term, rows + MORE_ROWS));
  }
}

for (const term of data.terms) {
  if (term.entries.length && !term.joint) drawHeatMap(add(byId("heatmaps"), "div"), term, FIRST_ROWS);
  if (listed.some((entry) => entry.owner === term)) add(byId("term"), "option", { value: term.name }, term.name);
}
for (const heading of byId("table").tHead.rows[0].cells) {
  heading.addEventListener("click", () => {
    const { key } = heading.dataset;
    Object.assign(state, { key, direction: key === state.key ? -state.direction : key === "peak" ? -1 : 1 });
    drawTable();
  });
}
for (const id of ["search", "term"]) byId(id).addEventListener("input", drawTable);
byId("more").addEventListener("click", () => {
  state.rows += TABLE_ROWS;
  drawTable();
});
if (listed.length) openEntry(listed[0]);
drawTable();
