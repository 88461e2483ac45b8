// The pool's condition: the summary, notices, the rebalance, the fleet and the last reload.
import { byId, html, show } from "./dom.js";
import { counted, percent, span, whole } from "./format.js";
import { isWell } from "./nodes.js";

const STEPS = {
  sealing: "Waiting for every proxy to adopt the change",
  grouping: "Moving keys, while scripts on tagged and pinned ones wait",
  moving: "Moving keys",
  cleaning: "Deleting old copies",
};

const notice = (tone, title, text) => html(`p.notice.${tone}`, html("strong", title), " ", text);

function summarise(tone, text, pool) {
  show(byId("health"), html(`span.pill.${tone}`, text));
  document.title = [text, pool, "ringside"].filter((part) => part).join(" · ");
}

function summary({ ready, nodes, rebalance, state }) {
  const unwell = nodes.filter((node) => !isWell(node)).length;
  if (!ready) return ["bad", "Not ready"];
  if (unwell) return ["bad", `${counted(unwell, "node")} down`];
  if (state === "rejected") return ["warn", "Config rejected"];
  if (rebalance.active) return ["busy", "Rebalancing"];
  return state === "settled" ? ["good", "Healthy"] : ["busy", "Applying the config"];
}

function notices({ state, detail, under_replicated_share: lacking, reload }) {
  const restart = reload?.result === "applied" ? reload.needs_restart : [];
  return [
    state === "unready" && notice("bad", "Not ready:", detail),
    state === "rejected" && notice("warn", "The config file was rejected:", detail),
    state === "waiting" && notice("busy", "The config file is not in force yet:", detail),
    state === "settled" && detail && notice("warn", "Note:", detail),
    lacking > 0 && notice("warn", percent(lacking), "of the ring lacks a copy."),
    restart.length > 0 && notice("warn", "A restart is needed to change", restart.join(", ")),
  ];
}

function showRebalance(rebalance) {
  const { active, step, progress, keys_seen: seen, keys_total: total, obstacle } = rebalance;
  byId("rebalance").hidden = !active;
  if (!active) return;
  const bar = html(obstacle ? "progress.warn" : "progress.busy");
  bar.value = progress;
  bar.ariaLabel = "Rebalance";
  const left = !obstacle && rebalance.seconds_left >= 1 && ` · ${span(rebalance.seconds_left)} left`;
  show(byId("rebalance"),
    html("p", html("strong", STEPS[step], total > 0 && `: ${Math.floor(progress * 100)}%`),
      html("span.dim", total > 0 && `${whole(seen)} of ${whole(total)} keys looked at`, left)),
    bar,
    obstacle && html("p.warn", `Paused: ${obstacle}`));
}

function proxies({ coordinated, fleet, change_epoch: change }) {
  if (!coordinated) return "Not coordinated";
  if (!fleet) return "Counting";
  if (!fleet.length) return "Unknown: the nodes show no subscribed proxy";
  return fleet.map((cohort) => html("p",
    `${counted(cohort.proxies, "proxy", "proxies")} at change ${cohort.change_epoch}`,
    cohort.change_epoch < change && html("span.pill.warn", "behind"),
    !cohort.same_config && html("span.pill.warn", "another config")));
}

function lastReload(reload) {
  if (!reload) return "None since the start";
  const tone = { applied: "good", pending: "busy", rejected: "bad" }[reload.result];
  return [html(`span.pill.${tone}`, reload.result),
    reload.seconds_ago !== null && ` ${span(reload.seconds_ago)} ago`,
    reload.edit_waits && "; its change of the ring is waiting"];
}

export function showPool(status) {
  summarise(...summary(status), status.pool);
  show(byId("about"), "pool ", html("bdi", status.pool), ` · v${status.version}`,
    ` · ${counted(status.workers, "worker")} · up ${span(status.uptime_seconds)}`);
  show(byId("notices"), notices(status));
  showRebalance(status.rebalance);
  const fact = (name, ...value) => [html("dt", name), html("dd", value)];
  show(byId("fleet"),
    fact("Epoch", `${status.epoch}`,
      html("span.dim", ` · keys last changed hands at ${status.change_epoch}`)),
    fact("Proxies", proxies(status)),
    fact("Last reload", lastReload(status.reload)));
}

// `heardAt` is null if the proxy has never answered.
export function showOutage(error, heardAt) {
  summarise("bad", error.status === 401 ? "Locked" : "Unreachable");
  const age = heardAt && ` These figures are ${span((Date.now() - heardAt) / 1000)} old.`;
  const next = error.status === 401 ? "Reload the page to enter it." : "Trying again.";
  show(byId("notices"), notice("bad", "No status:", [`${error.message}. ${next}`, age]));
}
