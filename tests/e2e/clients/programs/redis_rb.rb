require "json"
require "redis"

KEYS = Array.new(100) { |i| "key:#{i}" }
redis = Redis.new(url: ENV.fetch("REDIS_URL"))

scenes = {
  "keys" => lambda do
    redis.mapped_mset(KEYS.to_h { |key| [key, "value of #{key}"] })
    { values: redis.mget(KEYS), scanned: redis.scan_each.to_a, deleted: redis.del(KEYS) }
  end,

  "transaction" => -> { redis.multi { |multi| KEYS.each { |key| multi.get(key) } } },

  "script" => lambda do
    sha = redis.script(:load, "return redis.call('GET', KEYS[1])")
    redis.pipelined { |pipeline| KEYS.each { |key| pipeline.evalsha(sha, keys: [key]) } }
  end,

  "pop" => -> { redis.blpop(KEYS) },

  "subscribe" => lambda do
    messages = []
    redis.subscribe("news") do |on|
      on.message { |_, message| redis.unsubscribe if messages.push(message).size == KEYS.size }
    end
    messages
  end
}

puts JSON.generate(scenes.fetch(ARGV.first).call)
