// See queues.py for what a job does.
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { createInterface } from "node:readline";
import { Queue, QueueEvents, Worker } from "bullmq";
import { fail, play, url } from "./common.mjs";

const connection = { host: url.hostname, port: Number(url.port) };
const prefix = process.env.QUEUE_PREFIX || "bull";
const path = (name) => `${process.env.JOB_DIRECTORY}/${name}`;

async function perform(job) {
  const test = connect(path("jobs.sock"));
  test.write(`${JSON.stringify(job.data)}\n`);
  const [result] = await once(createInterface({ input: test }), "line");
  return result;
}

await play({
  async produce() {
    const queue = new Queue("jobs", { connection, prefix }).on("error", fail);
    const events = new QueueEvents("jobs", { connection, prefix, lastEventId: "0" });
    events.on("error", fail);
    queue.setMaxListeners(0);
    events.setMaxListeners(0);
    const [first, ...rest] = JSON.parse(readFileSync(path("payloads.json")));
    const jobs = [await queue.add("job", first)];
    jobs.push(...(await queue.addBulk(rest.map((data) => ({ name: "job", data })))));
    const results = await Promise.all(jobs.map((job) => job.waitUntilFinished(events)));
    writeFileSync(path("results.json"), JSON.stringify(results));
  },

  work(options = "{}") {
    const worker = new Worker("jobs", perform, { connection, prefix, ...JSON.parse(options) });
    return once(worker, "error").then(fail);
  },

  workers: () =>
    new Queue("jobs", { connection, prefix }).on("error", fail).getWorkersCount(),
});
