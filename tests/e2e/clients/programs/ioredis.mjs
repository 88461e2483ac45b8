import Redis from "ioredis";
import { fail, hear, keys, play, script, url, values } from "./common.mjs";

const redis = new Redis(url.href).on("error", fail);

async function replies(batch) {
  return (await batch.exec()).map(([error, reply]) => (error ? error.message : reply));
}

await play({
  async keys() {
    await redis.mset(values);
    const scanned = [];
    for await (const page of redis.scanStream()) scanned.push(...page);
    return { values: await redis.mget(keys), scanned, deleted: await redis.del(keys) };
  },

  transaction: () => replies(redis.multi(keys.map((key) => ["get", key]))),

  // It sends EVAL once, takes the script as loaded, and does not retry NOSCRIPT in a pipeline.
  async script() {
    redis.defineCommand("read", { numberOfKeys: 1, lua: script });
    await redis.read(keys[0]);
    return replies(redis.pipeline(keys.map((key) => ["read", key])));
  },

  pop: () => redis.blpop(keys, 0),

  subscribe: () =>
    hear((heard) => redis.on("message", (_, message) => heard(message)).subscribe("news")),
});
