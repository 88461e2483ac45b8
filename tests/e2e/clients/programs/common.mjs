// What the Node.js programs share.

// Given no address, the libraries would try their default port.
export const url = new URL(process.env.REDIS_URL);

export const keys = Array.from({ length: 100 }, (_, i) => `key:${i}`);
export const values = Object.fromEntries(keys.map((key) => [key, `value of ${key}`]));
export const script = "return redis.call('GET', KEYS[1])";

// The libraries reconnect after an error, which would hide it.
export function fail(error) {
  console.error(error);
  process.exit(1);
}

// Runs the scene named on the command line, prints what it returns, and exits.
export async function play(scenes) {
  const seen = await scenes[process.argv[2]](...process.argv.slice(3));
  process.stdout.write(JSON.stringify(seen ?? null), () => process.exit(0));
}

// Resolves to the first 100 messages given to the callback that `listen` registers.
export function hear(listen) {
  const messages = [];
  return new Promise((resolve) => {
    listen((message) => messages.push(message) === keys.length && resolve(messages));
  });
}
