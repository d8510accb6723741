"use strict";
// What all of the page's drawings share. Users' text only ever enters the page as text nodes.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const FONT = { "font-size": 11.5, "font-family": "system-ui, sans-serif", fill: "#1c1c1c" };
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: "11.5px system-ui, sans-serif" });
const widthOf = (text) => ruler.measureText(text).width;
const pageWidth = () => document.querySelector("main").clientWidth;

function add(parent, tag, attributes = {}, text = "") {
  const inSvg = tag === "svg" || parent instanceof SVGElement;
  const node = inSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

// A drawing with its title, legend and font inside it, so that it can be saved alone.
function drawing(parent, name, description, width, role = "img") {
  const figure = add(parent, "figure", { "data-name": name });
  const svg = add(add(figure, "div", { class: "scroll" }), "svg", { width, role, "aria-label": description, ...FONT });
  offerToSave(figure);
  return svg;
}

function setHeight(svg, height, top = 0) {
  svg.setAttribute("height", height - top);
  svg.setAttribute("viewBox", `0 ${top} ${svg.getAttribute("width")} ${height - top}`);
}

const bytes = (encoded) => Uint8Array.from(atob(encoded), (letter) => letter.charCodeAt(0));
const floats = (encoded) => new Float32Array(bytes(encoded).buffer);
const brief = (value, digits = 3) => (value === null || Number.isNaN(value) ? "NA" : `${+value.toPrecision(digits)}`);
const counted = (number) => number.toLocaleString("en");
const sizeWords = (size) => (data.isRatio ? `${brief(Math.exp(Math.abs(size)), 2)} times ${size < 0 ? "lower" : "higher"}` : brief(size));

function clipped(text, pixels) {
  const most = Math.floor((text.length * pixels) / widthOf(text));
  return text.length > most ? `${text.slice(0, Math.max(most - 9, 4))}…${text.slice(-8)}` : text;
}

function extent(values) {
  const finite = values.filter(Number.isFinite);
  const [low, high] = [finite.reduce((a, b) => Math.min(a, b), Infinity), finite.reduce((a, b) => Math.max(a, b), -Infinity)];
  const pad = (high - low || 1) * 0.04;
  return finite.length ? [low - pad, high + pad] : [0, 1];
}

function ticks([low, high], most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => (high - low) / size <= most);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => +((first + index) * step).toPrecision(12));
}

// An axis has its limits, and its ticks as pairs of a height and its text.
function plainAxis(values) {
  const limits = extent(values);
  return { limits, ticks: ticks(limits, 7).map((tick) => [tick, tick]) };
}
