"""What the soak's clients do: a short episode for each family of commands.

Each is given an actor, whose `main` and `other` are connected to different proxies, and five empty
keys, of which the last two share a hash tag. In a node's absence a reply may lack tokens, but never
has more, so nothing here subtracts one key from another.
"""

import hashlib

from harness import encode
from harness.resp import Frame

from .twin import Divergence

_WAIT = 5  # seconds, for a blocking command whose element was lost with its node
_SWAP = "local old = redis.call('GET', KEYS[1]) redis.call('SET', KEYS[2], old or ARGV[1]) " \
        "redis.call('SET', KEYS[1], ARGV[1]) return old"
LIBRARY = "#!lua name=soak\nredis.register_function('soak_push', " \
          "function(keys, args) return redis.call('RPUSH', keys[1], args[1]) end)"


def strings(actor, a, b, c, x, y):
    new = actor.token
    actor.play(("SET", a, new()), ("APPEND", a, new()), ("GET", a), ("SET", a, new(), "GET"),
               ("SET", b, new() + "." * actor.random.choice([10, 5000, 100_000])), ("GET", b),
               ("EXPIRE", b, 100_000), ("TTL", b), ("INCRBY", c, 7), ("INCRBYFLOAT", c, 0.5),
               ("SETBIT", x, 70, 1), ("BITCOUNT", x), ("PFADD", y, 1, 2), ("PFCOUNT", y),
               ("DEL", y),  # PFCOUNT caches its answer in the value, but on one copy only
               ("GETDEL", a), ("GET", a), ("LPUSH", c, new()))


def hashes(actor, a, b, *_):
    new = actor.token
    actor.play(("HSET", a, "f", new(), "g", new()), ("HINCRBY", a, "n", 3), ("HSET", a, "f", new()),
               ("HMGET", a, "f", "none"), ("HDEL", a, "g"), ("HGETALL", a), ("HSCAN", a, 0),
               ("HSET", b, *(new() for _ in range(300))), ("HLEN", b), ("EXPIRE", a, 100_000))


def lists(actor, a, b, c, *_):
    new = actor.token
    actor.play(("RPUSH", a, *(new() for _ in range(8))), ("LPOP", a), ("LSET", a, 0, new()),
               ("LMOVE", a, b, "LEFT", "RIGHT"), ("LMPOP", 2, c, a, "RIGHT"), ("LTRIM", a, 0, 2),
               ("LRANGE", a, 0, -1), ("SORT", a, "ALPHA", "STORE", c), ("LRANGE", c, 0, -1))


def sets(actor, a, b, c, *_):
    one, two, three, four = (actor.token() for _ in range(4))
    actor.play(("SADD", a, one, two, three), ("SADD", b, three, four), ("SINTER", a, b),
               ("SMOVE", a, b, one), ("SREM", b, four), ("SUNIONSTORE", c, a, b), ("SMEMBERS", c),
               ("SISMEMBER", a, one))


def sorted_sets(actor, a, b, c, x, _):
    one, two, three = (actor.token() for _ in range(3))
    actor.play(("ZADD", a, 1, one, 2.5, two), ("ZADD", b, 4, two, 8, three), ("ZINCRBY", a, 2, one),
               ("ZUNIONSTORE", c, 2, a, b), ("ZPOPMIN", c), ("ZRANGE", c, 0, -1, "WITHSCORES"),
               ("ZSCORE", a, two), ("GEOADD", x, 13.3, 38.1, one), ("GEOPOS", x, one))


def streams(actor, a, b, *_):
    new = actor.token
    actor.play(("XADD", a, "1-1", "f", new()), ("XADD", a, "2-1", "f", new()),
               ("XADD", b, "1-1", "f", new()), ("XGROUP", "CREATE", a, "g", 0),
               ("XREADGROUP", "GROUP", "g", "me", "COUNT", 1, "STREAMS", a, ">"),
               ("XACK", a, "g", "1-1"), ("XREAD", "STREAMS", a, b, 0, 0), ("XDEL", a, "1-1"),
               ("XRANGE", a, "-", "+"))


def many_keys(actor, a, b, c, x, y):
    new = actor.token
    actor.play(("MSET", a, new(), b, new(), x, new()), ("MGET", a, b, c, x, y), ("RENAME", a, c),
               ("COPY", b, y), ("EXISTS", a, b, c, y), ("UNLINK", b, x),
               ("MSETNX", a, new(), b, new()), ("MGET", a, b, c, x, y))


def transactions(actor, a, b, _, x, y):
    new, main = actor.token, actor.main
    main.call("MULTI", ("SET", a, new()), ("RPUSH", b, new()), ("GET", a), "EXEC")
    main.call("MULTI", ("SET", a, new()), "DISCARD", ("GET", a))
    main.call(("WATCH", x), ("GET", x))
    main.call("MULTI", ("SET", x, new()), ("INCR", y), "EXEC")
    main.call(("WATCH", x))
    actor.other.call(("SET", x, new()))
    assert main.call("MULTI", ("SET", x, new()), "EXEC") is None
    main.call(("GET", x))


def scripts(actor, a, _, __, x, y):
    new = actor.token
    actor.main.call(("EVAL", _SWAP, 2, x, y, new()))
    actor.play(("EVALSHA", hashlib.sha1(_SWAP.encode()).hexdigest(), 2, x, y, new()),
               ("MGET", x, y), ("FCALL", "soak_push", 1, a, new()),
               ("EVAL_RO", "return redis.call('LRANGE', KEYS[1], 0, -1)", 1, a))


def blocking(actor, a, b, c, x, _):
    new = actor.token
    for wait, wake in [
            (("BLPOP", a, _WAIT), ("RPUSH", a, new())),
            (("BRPOP", a, b, _WAIT), ("RPUSH", b, new(), new())),
            (("BLMOVE", a, b, "LEFT", "LEFT", _WAIT), ("RPUSH", a, new())),
            (("BZPOPMIN", c, _WAIT), ("ZADD", c, 1, new())),
            (("XREAD", "BLOCK", _WAIT * 1000, "STREAMS", x, 0), ("XADD", x, "1-1", "f", new()))]:
        actor.main.send(wait)
        actor.other.call(wake)
        actor.main.expect(wait)
    actor.main.call(("BLPOP", a, 0.01))


def tracking(actor, a, b, *_):
    with actor.connect(protocol=3) as tracker:
        tracker.call("CLIENT TRACKING ON")
        for key in (a, b, a):
            tracker.call(("GET", key))
            actor.other.call(("SET", key, actor.token()))
            tracker.wait_for_invalidation(key)


def hot_key(actor, a, *_):
    """Enough reads for the local cache, which a write through the same proxy drops at once."""
    for _ in range(2):
        actor.main.call(("SET", a, actor.token()), *[("GET", a)] * 60)


def deserting(actor, a, b, *_):
    """Clients that leave in the middle of something. None of it may take effect, or leak."""
    actor.main.call(("SET", a, actor.token() + "." * 20_000))
    for unfinished in actor.random.sample([
            encode(*[("GET", a)] * 20), encode(("MGET", a, b))[:-5],
            encode(("WATCH", a), "MULTI", ("DEL", a)), encode(("BLPOP", f"{a}:none", 0)),
            encode(("BLPOP", f"{a}:none", f"{b}:none", 0)), encode(("SUBSCRIBE", f"{a}:none")),
            encode("HELLO 3", "CLIENT TRACKING ON", ("GET", a))], 3):
        with actor.proxy.endpoint.connect() as deserter:
            deserter.sendall(unfinished)
            actor.main.call(("STRLEN", a))


def pubsub(actor, *_):
    channel = f"news:{actor.token()}"
    with actor.connect(actor.random.choice([2, 3])) as subscriber:
        subscriber.call(("SUBSCRIBE", channel), ("PSUBSCRIBE", f"{channel}:*"),
                        ("SSUBSCRIBE", channel))
        for verb, name in [("PUBLISH", channel), ("PUBLISH", f"{channel}:x"),
                           ("SPUBLISH", channel)] * 2:
            command = (verb, name, actor.token())
            actor.other.call(command)
            subscriber.expect(command)


def scanning(actor, a, b, c, x, y):
    """Each key is found if it exists, and not if it was deleted."""
    actor.play(("MSET", a, 1, b, 1, c, 1, x, 1), ("DEL", b))
    command = [b"SCAN", b"0", b"MATCH", f"*{a.rpartition(':')[0]}[:}}]*".encode(), b"COUNT", b"500"]
    found = set()
    while True:
        actor.rest()
        reply = actor.main.real.call(*command)
        if not isinstance(reply, list):
            raise Divergence(command, Frame("-", reply.text.encode()), Frame("+", b"a page"))
        command[1] = reply[0]
        found.update(key.decode() for key in reply[1])
        if reply[0] == b"0":
            break
    assert found <= {a, c, x}, f"SCAN found {found}"
    if found != {a, c, x}:
        raise Divergence(command, Frame("+", repr(found).encode()), Frame("+", b"three keys"))


# The failure of any node may spoil these. The others depend only on the owners of their keys.
POOL_WIDE = (pubsub, scanning, tracking)
EPISODES = (strings, hashes, lists, sets, sorted_sets, streams, many_keys, transactions, scripts,
            blocking, hot_key, deserting, *POOL_WIDE)
