// The ring, its zones and the table of nodes. Pointing at a node in either marks it in both.
import { byId, html, show, svg } from "./dom.js";
import { counted, percent, rate, visible } from "./format.js";

const COLOURS = 9;
const colours = new Map(); // by name, so that a node keeps its colour when others come and go
let latest = null;
let pointedAt = null;

function colourOf(name) {
  if (!colours.has(name)) colours.set(name, `c${colours.size % COLOURS}`);
  return colours.get(name);
}

export const nodeLabel = (name) =>
  html("span.node", html(`i.swatch.${colourOf(name)}`), html("bdi", visible(name)));

export const isWell = (node) => node.up && !node.ejected;

function pointOn(radius, turn) {
  const angle = 2 * Math.PI * turn;
  return [radius * Math.sin(angle), -radius * Math.cos(angle)].map((value) => value.toFixed(2));
}

// A node's thousands of points lie all round the circle. They are drawn gathered into one arc.
function arcs(nodes, field, radius, kind) {
  let end = 0;
  return nodes.filter((node) => node[field] > 0).map((node) => {
    const share = node[field];
    const gap = Math.min(0.003, share / 8);
    const middle = end + share / 2;
    const [from, by, to] = [end + gap, middle, end + share - gap].map((at) => pointOn(radius, at));
    end += share;
    const bend = `A${radius},${radius} 0 0 1`;
    const classes = ["arc", kind, isWell(node) ? colourOf(node.name) : "bad",
      pointedAt !== null && pointedAt !== node.name ? "faded" : ""];
    const [x, y] = pointOn(radius, middle);
    return svg("g", { class: classes.join(" "), "data-node": node.name },
      svg("path", { d: `M${from}${bend} ${by}${bend} ${to}` }),
      kind === "now" && share > 0.055 && svg("text", { x, y }, `${Math.round(share * 100)}%`));
  });
}

function centre({ nodes, copies }) {
  const line = (kind, y, text) => svg("text", { class: kind, y }, text);
  const node = nodes.find((each) => each.name === pointedAt);
  if (node) {
    const name = [...visible(node.name)];
    const cut = name.length > 17 ? `${name.slice(0, 16).join("")}…` : name.join("");
    return [line("big", -6, percent(node.share)), line("small", 18, cut)];
  }
  const up = `${nodes.filter(isWell).length}/${nodes.length}`;
  return [line("big", -6, up), line("small", 18, "nodes up"),
    copies > 1 && line("small", 31, `${copies} copies`)];
}

function zones(nodes) {
  const names = [...new Set(nodes.map((node) => node.zone))].sort();
  if (!names.some((name) => name)) return [];
  return names.map((zone) => {
    const inZone = nodes.filter((node) => node.zone === zone);
    const well = inZone.filter(isWell).length;
    const share = inZone.reduce((sum, node) => sum + node.share, 0);
    return html("p", html("bdi", zone ? visible(zone) : "no zone"),
      well < inZone.length
        ? html("span.bad", `${well} of ${inZone.length} up`)
        : html("span.dim", counted(well, "node")),
      html("span.number", percent(share)));
  });
}

function row(node) {
  const health = node.ejected ? (node.up ? "returning" : "ejected") : node.up ? "up" : "down";
  const was = node.previous_share !== null && percent(node.previous_share);
  const zone = node.zone && visible(node.zone);
  const element = html(node.name === pointedAt ? "tr.marked" : "tr",
    html(isWell(node) ? "td.name" : "td.name.unwell", nodeLabel(node.name),
      html("small", zone && html("bdi.narrow", zone, " · "),
        node.address !== node.name && node.address)),
    html("td.wide", html("bdi", zone || "–")),
    html("td", html(`span.pill.${isWell(node) ? "good" : node.up ? "warn" : "bad"}`, health),
      node.role !== "member" && html("span.pill.busy", node.role)),
    html("td.number", percent(node.share),
      was && was !== percent(node.share) && html("small", `was ${was}`)),
    html("td.number", rate(node.requests_per_second)),
    html("td.number", percent(node.hit_ratio)));
  element.dataset.node = node.name;
  return element;
}

export function showNodes(status) {
  latest = status;
  const order = new Intl.Collator("en", { numeric: true }).compare;
  const nodes = status.nodes.toSorted((a, b) => order(a.name, b.name));
  if (!nodes.some((node) => node.name === pointedAt)) pointedAt = null;
  nodes.forEach((node) => colourOf(node.name));
  show(byId("ring"), arcs(nodes, "share", 90, "now"), arcs(nodes, "previous_share", 66, "before"),
    centre(status));
  show(byId("zones"), zones(nodes));
  // In a long list, what needs attention must not be out of sight.
  const urgency = (node) => (nodes.length > 8 ? 2 * !isWell(node) + (node.role !== "member") : 0);
  show(byId("nodes"), nodes.toSorted((a, b) => urgency(b) - urgency(a)).map(row));
}

function pointAt(name) {
  if (name === pointedAt || !latest) return;
  pointedAt = name;
  showNodes(latest);
}

document.addEventListener("pointerover", ({ target }) =>
  pointAt(target.closest("[data-node]")?.dataset.node ?? null));
document.documentElement.addEventListener("mouseleave", () => pointAt(null));
