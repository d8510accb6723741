
// The answer for any taxon that is searched for: tested and not found, found under another name, or filtered.

const MOST_OTHERS = 30;
// Case, underscores and punctuation do not count.
const plain = (text) => text.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, " ");
const { lookup } = data;
const lineageWords = lookup.lineages.map(plain);
const tested = lookup.tested.map(([id, name, lineage, failure], row) => ({ id, name, lineage, failure, row, words: plain(`${id} ${name}`) }));
const filtered = lookup.filtered.flatMap(([reason, groups]) => groups.map(([lineage, ids]) => ({ reason, lineage, ids, words: ids.map(plain) })));
const testNumbers = lookup.tests.map(({ numbers }) => floats(numbers));
const meanCourses = lookup.means.map((own) => ({ ...own, ranges: floats(own.ranges), steps: bytes(own.steps) }));

const holds = (words, lineage, text) => words.every((word) => text.includes(word) || lineageWords[lineage].includes(word));
const testsOf = (row) => data.terms.map((term, index) => ({ term, index, numbers: testNumbers[index].subarray(4 * row, 4 * row + 4) }));
const leastOf = (row, at) => Math.min(...testNumbers.map((numbers) => numbers[4 * row + at]).filter(Number.isFinite));
// The q-values were rounded on their way here.
const passes = (q) => q <= Math.fround(data.fdr);

function ruledOut(lower, upper) {
  if (Number.isNaN(lower) || !(Number.isFinite(lower) || Number.isFinite(upper))) return "";
  const beyond = [lower, upper].filter((end, side) => Number.isFinite(end) && (side ? end > 0 : end < 0));
  const words = beyond.map((end) => `${data.isRatio ? "more than" : "beyond"} ${sizeWords(end)}`).join(", or ");
  return words && ` Over the whole study, the data speak against its being ${words}.`;
}

function testWords({ term, index, numbers: [p, q, lower, upper] }, row) {
  if (Number.isNaN(p)) return `${term.title}: not tested.`;
  const [numbers, unlisted] = [`p = ${brief(p, 2)}, q = ${brief(q, 2)}`, lookup.tests[index].unlisted[row]];
  if (unlisted) return `${term.title}: ${unlisted[0]} (${numbers}). The table tells this under ${unlisted[1]}.`;
  return passes(q) ? `${term.title}: a finding (${numbers}).` : `${term.title}: not found (${numbers}).${ruledOut(lower, upper)}`;
}

function meansChart(parent, taxon, { groups, colours, label, ranges, steps }) {
  const [times, low, span] = [data.grid.length, ranges[2 * taxon.row], ranges[2 * taxon.row + 1]];
  const means = groups.map((_, group) => {
    const start = (taxon.row * groups.length + group) * times;
    return [...steps.subarray(start, start + times)].map((step) => (step === 255 ? NaN : low + (step / 254) * span));
  });
  const plot = chart(parent, taxon.name, plainAxis([low, low + span]), label, "Each group's mean", []);
  means.forEach((curve, group) => {
    plot.curve(curve, { stroke: colours[group], "stroke-width": 2.6 });
    plot.dots(curve, colours[group]);
    plot.explain("●", colours[group], groups[group]);
  });
}

function drawTested(parent, taxon) {
  const [p, q] = [leastOf(taxon.row, 0), leastOf(taxon.row, 1)];
  const verdict = passes(q) ? "found" : Number.isFinite(p) ? `tested and not found (the smallest p is ${brief(p, 2)}, and q ${brief(q, 2)})` : "not tested";
  const item = add(parent, "details");
  const summary = add(item, "summary");
  add(summary, "strong", {}, taxon.name);
  summary.append(`: ${verdict}${taxon.failure && `; ${taxon.failure}`}`);
  summary.addEventListener("click", (event) => {
    event.preventDefault();
    go({ taxon: item.open ? "" : taxon.name });
    taxon.summary.focus({ preventScroll: true });
  });
  taxon.summary = summary;
  if (place.taxon !== taxon.name) return;
  item.open = true;
  add(item, "p", { class: "help" }, lineageOf(taxon));
  const list = add(item, "ul");
  for (const test of testsOf(taxon.row)) add(list, "li", {}, testWords(test, taxon.row));
  if (!passes(q)) add(item, "p", { class: "help" }, "Not found does not mean that there is no difference: the study may be too small to show one.");
  const charts = add(item, "div", { class: "columns" });
  for (const course of meanCourses) meansChart(charts, taxon, course);
}

const lineageOf = ({ id, lineage }) => (id.includes(";") && lookup.lineages[lineage] ? lookup.lineages[lineage] : `${id} ${lookup.lineages[lineage]}`).replaceAll(";", "; ");

// `inTable` has the rows of the taxa that the table already lists as findings.
function drawOthers(words, inTable) {
  const parent = byId("others");
  parent.replaceChildren();
  if (!words.length) return;
  const others = tested.filter((taxon) => !inTable.has(taxon.row) && holds(words, taxon.lineage, taxon.words));
  const left = filtered
    .map((group) => ({ ...group, ids: group.ids.filter((_, at) => holds(words, group.lineage, group.words[at])) }))
    .filter((group) => group.ids.length);
  if (others.length + left.length) add(parent, "h3", {}, `${inTable.size ? "Other taxa" : "Taxa"} that match`);
  else if (!inTable.size) add(parent, "p", {}, "No taxon in the table has that name. It may not have been seen, or may go by another name or rank.");
  for (const taxon of others) taxon.least ??= leastOf(taxon.row, 0);
  for (const taxon of others.sort((a, b) => a.least - b.least || 0).slice(0, MOST_OTHERS)) drawTested(parent, taxon);
  for (const { ids, lineage, reason } of left.slice(0, MOST_OTHERS)) {
    const line = add(parent, "p", { class: "filtered" });
    add(line, "strong", {}, lookup.names[lineage] || ids[0]);
    const some = ids.slice(0, 3).map((id) => clipped(id, 160)).join(", ") + (ids.length > 3 ? ` and ${counted(ids.length - 3)} more` : "");
    line.append(` (${some}): filtered out, and so not tested (${reason}).`);
  }
  const unseen = Math.max(others.length - MOST_OTHERS, 0) + Math.max(left.length - MOST_OTHERS, 0);
  if (unseen) add(parent, "p", { class: "help" }, `${counted(unseen)} more match. Add a word to narrow the search.`);
}
