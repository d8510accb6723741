
// The table of findings, and the finding that is open in it.

const TABLE_ROWS = 25;
const headings = [...byId("table").tHead.rows[0].cells];

const entries = data.terms.flatMap((term) =>
  term.entries.map((entry) => {
    const [{ name, words, lineage }, [first]] = [tested[entry.feature], entry.windows];
    const caveats = [...new Set(entry.windows.flatMap((own) => own.caveats))];
    const sortable = {
      name,
      shares: first?.moved ?? null,
      presence: first?.present ?? null,
      size: first?.points ?? first?.quoted ?? null,
      when: first?.shading[0] ?? null,
      caveat: caveats.join(),
    };
    const about = [term.name, term.title, entry.comparison, ...caveats, ...entry.windows.map((own) => own.pattern)];
    return Object.assign(entry, sortable, { owner: term, id: data.features[entry.feature].id, caveats, lineage, words: `${words} ${plain(about.join(" "))}` });
  }));
const findings = entries.filter((entry) => entry.rank !== null);
const listed = (findings.length ? findings : entries).sort((a, b) => a.rank - b.rank || a.q - b.q || a.p - b.p);
const isOpen = (entry) => entry.id === place.feature && entry.owner.name === place.of;
const searchWords = () => plain(place.search).split(" ").filter(Boolean);

function isWanted(entry, words) {
  const time = data.grid[place.time];
  const fits = ({ side, shading }) => (!place.direction || side === place.direction) && (!place.time || (shading[0] <= time && time <= shading[1]));
  return (
    (!place.term || entry.owner.name === place.term) &&
    (!(place.direction || place.time) || entry.windows.some(fits)) &&
    (!place.caveat || (place.caveat === "none" ? !entry.caveats.length : entry.caveats.includes(place.caveat))) &&
    holds(words, entry.lineage, entry.words)
  );
}

// Fold changes and percentage points have no common scale, so the findings of presence follow the others.
function compare(a, b) {
  const tier = (entry) => (entry[place.sort] === null ? 2 : +(place.sort === "size" && entry.windows[0].points !== null));
  const [x, y] = [a[place.sort], b[place.sort]];
  return tier(a) - tier(b) || (place.down ? -1 : 1) * (x < y ? -1 : x > y ? 1 : 0);
}

function matching() {
  const words = searchWords();
  const matches = listed.filter((entry) => isWanted(entry, words));
  return headings.some((heading) => heading.dataset.key === place.sort) ? matches.sort(compare) : matches;
}

// A turn takes a line for each window.
function cellsOf(entry) {
  const lines = (words) => entry.windows.map(words).join("\n");
  return {
    comparison: entry.comparison + (entry.owner.joint && entry.windows.length ? " (joint test)" : ""),
    size: lines((own, index) => (index ? "then " : "") + own.size + (own.wherePresent ? `; ${own.wherePresent}` : "")) || entry.verdict,
    when: lines((own) => own.when + (own.outer ? ` (${own.outer})` : "")),
    shares: lines((own) => own.shares),
    presence: lines((own) => own.presence),
    caveat: lines((own) => own.caveats.join(", ")).trim(),
    p: brief(entry.p, 2),
    q: brief(entry.q, 2),
  };
}

function drawRow(body, entry) {
  const [row, cells] = [add(body, "tr", { class: isOpen(entry) ? "row chosen" : "row" }), cellsOf(entry)];
  const target = { section: "findings", feature: entry.id, of: entry.owner.name };
  for (const { dataset: { key }, textContent } of headings) {
    const cell = add(row, "td", { "data-key": key, "data-heading": textContent }, cells[key] ?? "");
    if (key === "name") entry.link = add(cell, "a", { href: addressOf(target), "aria-expanded": isOpen(entry) }, entry.name);
    if (key === "size" && entry.windows.length) cell.className = entry.windows[0].side;
  }
  row.addEventListener("click", (event) => {
    if (event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    const top = row.getBoundingClientRect().top;
    go(isOpen(entry) ? { feature: "", of: "" } : target);
    // Closing a finding above would otherwise pull this row from under the pointer.
    scrollBy(0, entry.link.closest("tr").getBoundingClientRect().top - top);
    entry.link.focus({ preventScroll: true });
    byId("detail")?.scrollIntoView({ block: "nearest" });
  });
  if (isOpen(entry)) drawDetail(add(add(body, "tr"), "td", { id: "detail", colspan: headings.length }), entry);
}

function drawDetail(detail, entry) {
  add(detail, "h3", {}, entry.name);
  const numbers = entry.p === null ? "" : ` (p = ${brief(entry.p, 2)}, q = ${brief(entry.q, 2)})`;
  add(detail, "p", { class: "verdict" }, `${entry.owner.title}: ${entry.verdict}${numbers}`);
  for (const word of entry.caveats) add(detail, "p", { class: "caveat" }, `${word}: ${data.caveats[word] ?? ""}`);
  const charts = add(detail, "div", { class: "columns" });
  const scale = place.scale || data.scale;
  dataChart(charts, entry, scale);
  if (scale === "shares" && entry.sizeAxis) sizeChart(charts, entry);
  else if (entry.owner.hasCurve) effectChart(charts, entry);
  add(detail, "p", { class: "help" }, `${lineageOf({ id: entry.id, lineage: entry.lineage })} · term ${entry.owner.name}`);
}

function drawTable(most = +place.rows || TABLE_ROWS) {
  const [matches, body] = [matching(), byId("table").tBodies[0]];
  const shown = matches.slice(0, Math.max(most, matches.findIndex(isOpen) + 1));
  body.replaceChildren();
  for (const entry of shown) drawRow(body, entry);
  byId("count").textContent = `${counted(matches.length)} of ${counted(listed.length)} rows`;
  const chosen = [place.search, ...[...document.querySelectorAll(".controls select")].filter((own) => own.value).map((own) => own.selectedOptions[0].text)];
  byId("filters").textContent = [`${counted(shown.length)} of ${counted(listed.length)} rows`, ...chosen].filter(Boolean).join(" · ");
  byId("more").hidden = matches.length <= shown.length;
  byId("more").textContent = `Show more (${counted(matches.length - shown.length)} left)`;
  byId("listing").hidden = !matches.length;
  for (const heading of headings) {
    heading.setAttribute("aria-sort", heading.dataset.key !== place.sort ? "none" : place.down ? "descending" : "ascending");
  }
  drawOthers(searchWords(), new Set(findings.length ? matches.map((entry) => entry.feature) : []));
}
