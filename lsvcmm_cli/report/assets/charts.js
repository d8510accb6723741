
// The heat maps, and the charts of one taxon.

function curvesOf(entry) {
  const numbers = floats(entry.curves);
  const rows = [];
  for (let at = 0; at < numbers.length; at += data.grid.length) rows.push([...numbers.subarray(at, at + data.grid.length)]);
  const [estimate, center, lower, upper, size, sizeLower, sizeUpper, isBound, ...means] = rows;
  const groups = entry.owner.groupNames.length;
  const byScale = { model: means.slice(0, groups), relative: means.slice(groups) };
  const sizes = { estimate: size, lower: sizeLower, upper: sizeUpper, isBound };
  return { estimate, center, lower, upper, sizes, means: byScale, marked: lower.map((low, s) => low > 0 || upper[s] < 0) };
}

function cellColour(value, limit) {
  if (Number.isNaN(value)) return data.colours.missing;
  if (value === 0) return "#ffffff";
  const stops = value > 0 ? data.colours.higher : data.colours.lower;
  const place = Math.min(Math.abs(value) / limit, 0.9999) * (stops.length - 1);
  const index = Math.floor(place);
  const channel = (at) => {
    const [from, to] = [index, index + 1].map((stop) => parseInt(stops[stop].slice(at, at + 2), 16));
    return Math.round(from + (to - from) * (place - index));
  };
  return `rgb(${[1, 3, 5].map(channel)})`;
}

// What a term's map shows: its fold changes where the scale and the results allow, and else its sparse curves.
function mapOf(term, scale) {
  if (scale === "shares" && term.sizeColumns) {
    const cell = ({ sizes: { estimate } }, s) => ({ value: estimate[s], words: Number.isNaN(estimate[s]) ? "NA" : sizeWords(estimate[s]) });
    return { ...data.sizeKey, columns: term.sizeColumns, times: term.sizeTimes, label: data.labels.size, cell, box: (window) => window.sizeColumns };
  }
  const cell = ({ estimate, lower, upper, marked }, s) =>
    ({ value: estimate[s], isMarked: marked[s], words: `${brief(estimate[s])} (band ${brief(lower[s])} to ${brief(upper[s])})` });
  const ticks = [-data.limit, 0, data.limit].map((tick) => [tick, brief(tick, 2)]);
  return { columns: [...data.grid.keys()], times: data.gridWords, limit: data.limit, ticks, label: data.labels.effect, cell, box: (window) => window.columns };
}

function heatMap(parent, term, map, entries, onChoose) {
  const [times, gridWords] = [map.columns.length, map.columns.map((s) => map.times[s])];
  const names = entries.map((entry) => clipped(entry.name, pageWidth() < 600 ? 110 : 200));
  const cell = Math.max(Math.min(30, 220 / times), Math.min(16, 600 / times));
  const widest = Math.max(...[...names, map.label].map(widthOf));
  const [left, line] = [Math.ceil(widest) + 12, 15];
  const upright = gridWords.some((word) => word.length * 7 > cell);
  const top = upright ? 8 + 6.5 * Math.max(...gridWords.map((word) => word.length)) : 18;
  const [width, bottom] = [left + Math.max(cell * times, 220) + 50, top + line * entries.length];
  const description = `A heat map of ${map.label} over time for ${term.title}, led by ${entries[0].name}`;
  const svg = drawing(parent, `heatmap_${term.name}`, description, width, "group");
  setHeight(svg, bottom + 36, -36);
  add(svg, "text", { y: -22, "font-weight": 700, "font-size": 13 }, clipped(term.title, width * 0.8));
  add(svg, "text", { y: -7, fill: "#555" }, term.caption);
  add(svg, "text", { x: left - 6, y: top - 5, "text-anchor": "end", "font-weight": 600 }, clipped(data.labels.time, left - 16));
  gridWords.forEach((word, s) => {
    if (s % Math.ceil(13 / cell)) return;
    const x = left + (s + 0.5) * cell;
    const place = upright ? { transform: `translate(${x + 4} ${top - 4}) rotate(-90)` } : { x, y: top - 5, "text-anchor": "middle" };
    add(svg, "text", place, word);
  });
  entries.forEach((entry, index) => {
    const curves = curvesOf(entry);
    const row = add(svg, "g", { class: "row", role: "link", tabindex: 0, "aria-label": `${entry.name}: ${entry.verdict}`, transform: `translate(0 ${top + index * line})` });
    row.addEventListener("click", () => onChoose(entry));
    row.addEventListener("keydown", (event) => event.key === "Enter" && onChoose(entry));
    add(row, "text", { x: left - 6, y: 11.5, "text-anchor": "end" }, names[index]);
    map.columns.forEach((column, s) => {
      const [x, { value, words, isMarked }] = [left + s * cell, map.cell(curves, column)];
      const box = add(row, "rect", { x, width: cell, height: line, fill: cellColour(value, map.limit), stroke: "#e4e4e4", "stroke-width": 0.5 });
      add(box, "title", {}, `${entry.name}, ${gridWords[s]}: ${words}`);
      if (isMarked) add(row, "circle", { cx: x + cell / 2, cy: line / 2, r: 2.6, stroke: "#fff", "stroke-width": 0.8, "pointer-events": "none" });
    });
    for (const [first, last] of entry.windows.map(map.box)) {
      const place = { x: left + first * cell, y: 1.5, width: (last + 1 - first) * cell, height: line - 3 };
      add(row, "path", { class: "window", d: `M${place.x} ${place.y}h${place.width}v${place.height}h${-place.width}Z`, fill: "none", stroke: "#000" });
    }
  });
  const [steps, key] = [21, 220];
  add(svg, "text", { x: left - 6, y: bottom + 17, "text-anchor": "end" }, map.label);
  for (let step = 0; step < steps; step++) {
    const fill = cellColour(map.limit * (step / 10 - 1), map.limit);
    add(svg, "rect", { x: left + (step * key) / steps, y: bottom + 8, width: key / steps + 0.3, height: 10, fill });
  }
  for (const [tick, text] of map.ticks) {
    add(svg, "text", { x: left + ((1 + tick / map.limit) * key) / 2, y: bottom + 31, "text-anchor": "middle" }, text);
  }
  return svg;
}

function chart(parent, name, axis, label, title, windows, withOuter) {
  const width = Math.min(580, pageWidth() - 16);
  const [height, left, bottom] = [290, 32 + Math.max(...axis.ticks.map(([, text]) => widthOf(text)), 20), 250];
  const [xs, ys] = [extent(data.time), axis.limits];
  const x = (time) => left + ((time - xs[0]) / (xs[1] - xs[0])) * (width - left - 24);
  const y = (value) => bottom - ((value - ys[0]) / (ys[1] - ys[0])) * (bottom - 8);
  const found = windows.map((own) => `, ${own.side} over ${own.when}`).join("");
  const svg = drawing(parent, `${name} ${label}`, `${label} of ${name} over time. ${title}${found}`, width);
  add(svg, "text", { x: left, y: -17, "font-weight": 700 }, clipped(name, (width - left) * 0.9));
  add(svg, "text", { x: left, y: -3, fill: "#555" }, clipped(title, width - left));
  for (const { outerShading: [start, end] } of withOuter ? windows.filter((own) => own.hasOuter) : []) {
    add(svg, "path", { class: "outer", d: `M${x(start)} 8H${x(end)}V${bottom}H${x(start)}Z`, fill: data.colours.outer, opacity: 0.16, stroke: "#8a7420" });
  }
  for (const { originShading: [start, end] } of windows.filter((own) => own.originShading)) {
    add(svg, "path", { class: "origin", d: `M${x(start)} 8H${x(end)}V${bottom}H${x(start)}Z`, fill: data.colours.origin });
  }
  for (const { shading: [start, end] } of windows) {
    add(svg, "rect", { class: "window", x: x(start), y: 8, width: x(end) - x(start), height: bottom - 8, fill: data.colours.window });
  }
  if ("divider" in axis) add(svg, "path", { d: `M${left} ${y(axis.divider)}H${x(xs[1])}`, stroke: "#777", "stroke-dasharray": "2 3" });
  for (const [tick, text] of axis.ticks) {
    add(svg, "path", { d: `M${left} ${y(tick)}H${x(xs[1])}`, stroke: "#000", opacity: 0.07 });
    add(svg, "text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, text);
  }
  for (const tick of ticks(xs, Math.floor(width / (data.dates ? 116 : 48)))) {
    add(svg, "path", { d: `M${x(tick)} ${bottom}v4`, stroke: "#444" });
    add(svg, "text", { x: x(tick), y: bottom + 16, "text-anchor": "middle" }, data.dates ? new Date(tick * 864e5).toISOString().slice(0, 10) : tick);
  }
  add(svg, "path", { d: `M${left} 8V${bottom}H${x(xs[1])}`, stroke: "#444", fill: "none" });
  add(svg, "text", { x: (left + width - 24) / 2, y: height - 6, "text-anchor": "middle" }, data.labels.time);
  add(svg, "text", { transform: `translate(12 ${bottom / 2 + 10}) rotate(-90)`, "text-anchor": "middle" }, label);
  let [across, down] = [left, height + 14];
  setHeight(svg, down + 6, -30);
  return {
    svg, x, y,
    explain(symbol, colour, text) {
      const words = clipped(text, width - left - 30);
      const room = widthOf(`${symbol} ${words}`) + 16;
      if (across > left && across + room > width) [across, down] = [left, down + 16];
      setHeight(svg, down + 6, -30);
      const item = add(svg, "text", { class: "legend", x: across, y: down });
      add(item, "tspan", { fill: colour, "font-weight": 700 }, symbol);
      item.append(` ${words}`);
      across += room;
    },
    curve(curve, attributes) {
      const steps = curve.map((value, s) => (Number.isNaN(value) ? "" : `${Number.isFinite(curve[s - 1]) ? "L" : "M"}${x(data.grid[s])} ${y(value)}`));
      add(svg, "path", { d: steps.join(""), fill: "none", ...attributes });
    },
    dots(curve, fill) {
      curve.forEach((value, s) => Number.isFinite(value) && add(svg, "circle", { cx: x(data.grid[s]), cy: y(value), r: 3.5, fill }));
    },
  };
}

function dataChart(parent, entry, chosen) {
  const [term, feature] = [entry.owner, data.features[entry.feature]];
  const scale = chosen !== "model" && feature.relative ? "relative" : "model";
  const [packed, groupColour] = [feature[scale], (group) => term.colours[group]];
  const values = [...bytes(packed.levels ?? "")].map((level) => packed.low + (level / 255) * packed.span);
  const compared = values.filter((_, m) => term.groups[m] >= 0);
  const means = curvesOf(entry).means[scale];
  const [axis, label] = scale === "relative" ? [packed, data.labels.share] : [plainAxis([...compared, ...means.flat()]), data.labels.value];
  const title = values.length ? "Subjects (thin), and each group's mean (thick)" : "Each group's mean";
  const plot = chart(parent, entry.name, axis, label, title, entry.windows, chosen === "shares");
  const opacity = Math.min(0.35, 4 / Math.sqrt(compared.length));
  term.groupNames.forEach((name, group) => {
    let [lines, points] = ["", ""];
    values.forEach((value, m) => {
      if (term.groups[m] !== group) return;
      const place = `${plot.x(data.time[m])} ${plot.y(value)}`;
      lines += (term.groups[m - 1] === group && data.subject[m - 1] === data.subject[m] ? "L" : "M") + place;
      points += `M${place}h0`;
    });
    add(plot.svg, "path", { d: lines, stroke: groupColour(group), fill: "none", opacity, "stroke-width": 0.8 });
    add(plot.svg, "path", { d: points, stroke: groupColour(group), opacity: 1.5 * opacity, "stroke-width": 4, "stroke-linecap": "round" });
    plot.explain("●", groupColour(group), name);
  });
  means.forEach((curve, group) => {
    plot.curve(curve, { stroke: groupColour(group), "stroke-width": 2.6 });
    plot.dots(curve, groupColour(group));
  });
}

function effectChart(parent, entry) {
  const { estimate, center, lower, upper, marked } = curvesOf(entry);
  const plot = chart(parent, entry.name, plainAxis([0, ...estimate, ...lower, ...upper]), data.labels.effect, data.labels.effectTitle, entry.windows);
  const corner = (s, curve) => `${plot.x(data.grid[s])} ${plot.y(curve[s])}`;
  lower.forEach((low, s) => {
    if (Number.isNaN(low)) return;
    const next = Number.isFinite(lower[s + 1]) ? s + 1 : s;
    const d = `M${corner(s, lower)}L${corner(next, lower)}L${corner(next, upper)}L${corner(s, upper)}Z`;
    add(plot.svg, "path", { d, fill: "#dadada", stroke: "#dadada" });
  });
  plot.curve(data.grid.map(() => 0), { stroke: "#777" });
  if (center.some(Number.isFinite)) {
    plot.curve(center, { stroke: "#000", "stroke-width": 1.5 });
    plot.dots(center.map((value, s) => (marked[s] ? value : NaN)), "#000");
    plot.explain("■", "#ccc", `${brief(data.level * 100)}% simultaneous band`);
    plot.explain("—", "#000", "centre");
    plot.explain("●", "#000", "excludes zero");
  }
  plot.curve(estimate, { stroke: data.colours.sparse, "stroke-width": 2.2, "stroke-dasharray": "6 4" });
  plot.explain("- -", data.colours.sparse, "sparse estimate");
  if (entry.windows.length) plot.explain("■", data.colours.window, data.labels.window);
}

function sizeChart(parent, entry) {
  const [{ estimate, lower, upper, isBound }, [low, high]] = [curvesOf(entry).sizes, entry.sizeAxis.limits];
  const plot = chart(parent, entry.name, entry.sizeAxis, data.labels.size, entry.sizeTitle, entry.windows, true);
  const y = (value) => plot.y(Math.min(Math.max(value, low), high));
  plot.curve(data.grid.map(() => 0), { stroke: "#777" });
  const fromBaseline = entry.windows.filter((own) => !own.originShading);
  const sized = fromBaseline.filter((own) => own.quoted !== null);
  for (const { shading, quoted, ends } of sized) {
    const [[left, right], [bottom, top]] = [shading.map(plot.x), [y(ends[0] ?? low), y(ends[1] ?? high)]];
    add(plot.svg, "path", { d: `M${left} ${top}H${right}V${bottom}H${left}Z`, fill: data.colours.size, opacity: 0.18 });
    add(plot.svg, "path", { class: "quoted", d: `M${left} ${y(quoted)}H${right}`, stroke: data.colours.size, "stroke-width": 2.6 });
  }
  const shown = estimate.map((value) => !Number.isNaN(value) && !(entry.owner.constant && entry.windows.length));
  estimate.forEach((value, s) => {
    if (!shown[s]) return;
    const x = plot.x(data.grid[s]);
    if (!Number.isNaN(lower[s])) add(plot.svg, "path", { d: `M${x} ${y(lower[s])}V${y(upper[s])}`, stroke: "#555" });
    const dot = add(plot.svg, "circle", { cx: x, cy: y(value), r: 3.5, fill: isBound[s] ? "#fff" : "#000", stroke: "#000" });
    add(dot, "title", {}, `${entry.owner.sizeTimes[s]}: ${sizeWords(value)}`);
  });
  if (shown.includes(true)) plot.explain("●", "#000", `at each time, with ${brief(data.level * 100)}% interval`);
  if (shown.some((own, s) => own && isBound[s])) plot.explain("○", "#000", "one side has none");
  if (!entry.windows.length) return;
  if (sized.length) plot.explain("—", data.colours.size, "over the window");
  if (!fromBaseline.length) plot.explain("■", data.colours.origin, "measured from");
  plot.explain("■", data.colours.window, "window");
  if (entry.windows.some((own) => own.hasOuter)) plot.explain("□", "#8a7420", "outer window");
}
