// The hot keys, the largest values, and the box that locates a key.
import { ask } from "./api.js";
import { byId, html, show } from "./dom.js";
import { rate, size, visible } from "./format.js";
import { nodeLabel } from "./nodes.js";

const keyLabel = ({ key, db }) =>
  [html("code", html("bdi", visible(key))), db > 0 && html("span.pill", `db ${db}`)];

function table(headings, rows) {
  const last = headings.length - 1;
  const line = (tag, cells) => html("tr", cells.map((cell, index) =>
    html(index === 0 ? `${tag}.name` : index === last ? `${tag}.number` : tag, cell)));
  return html("div.scroll", html("table",
    html("thead", line("th", headings)), html("tbody", rows.map((cells) => line("td", cells)))));
}

export function showKeys({ keys: { hot, largest } }) {
  show(byId("keys"),
    hot.length
      ? table(["Key", "Node", "Req/s"], hot.map((each) =>
        [keyLabel(each), each.node === null ? "–" : nodeLabel(each.node), rate(each.per_second)]))
      : html("p.dim", "None. A key is listed from about a hundred requests a second."),
    largest.length > 0 && [
      html("h2", "Largest values seen"),
      table(["Key", "Size"], largest.slice(0, 5).map((each) => [keyLabel(each), size(each.bytes)])),
    ]);
}

// `\xNN` is that byte, and `\\` one backslash.
function inQuery(typed) {
  return typed.toWellFormed().replace(/\\x([0-9a-fA-F]{2})|\\\\|[^]/gu, (match, hex) =>
    hex ? `%${hex}` : encodeURIComponent(match === "\\\\" ? "\\" : match));
}

function describe(place) {
  const [first, ...others] = place.owners;
  if (first === undefined) return html("p.bad", "No node that could hold it is in the ring.");
  return [
    html("p", keyLabel(place), place.pinned ? " is pinned to " : " belongs to ", nodeLabel(first)),
    others.length > 0 && html("p", "with copies on ", others.map(nodeLabel)),
    place.stands_in_for !== null &&
      html("p", "which stands in for ", nodeLabel(place.stands_in_for)),
    place.moving_from !== null && html("p", "and is moving from ", nodeLabel(place.moving_from)),
  ];
}

let questions = 0;
byId("locate").addEventListener("submit", async (event) => {
  event.preventDefault();
  const question = ++questions;
  const db = encodeURIComponent(byId("db").value.trim() || "0");
  const answer = await ask(`api/locate?db=${db}&key=${inQuery(byId("key").value)}`)
    .then(describe, (error) => html("p.bad", `Cannot locate it: ${error.message}`));
  if (question === questions) show(byId("location"), answer);
});
