"""Turns a seed into commands."""

import hashlib
import random
import re

from harness.resp import words

from . import grammar

TYPES = ["string", "hash", "list", "set", "zset", "geo", "hll", "stream"]
KEYS_PER_TYPE = 5
TAGS = ["{red}", "{green}", "{blue}"]

# Lifetimes are multiples of this many seconds, so that rounding hides how long a run takes.
TIME_STEP = 1000

# What DUMP gives for the string "dumped".
DUMP = bytes.fromhex("000664756d7065640a00dc4a84cd9a91ece2")

_CHOICE = re.compile(r"([(\[])([^()\[\]]*)[)\]]")


def _shapes(*blocks):
    return [line for block in blocks for line in block.splitlines() if line]


SIMPLE = _shapes(grammar.ON_ONE_KEY, grammar.SPLIT)
SEVERAL = _shapes(grammar.ON_SEVERAL_KEYS)
DELICATE = _shapes(grammar.TAKING_EVERYTHING, grammar.BY_NAME, grammar.SORTING, grammar.BLOCKING)
SCRIPTS = _shapes(grammar.SCRIPTS)
DATABASES = _shapes(grammar.DATABASES)


class Generator:
    """With `tagged`, the keys of a command share a hash tag; without, they fall anywhere.

    What is refused across nodes by design (scripts, watched transactions, and commands of several
    steps inside a transaction) always gets a tag. `now` is the start of the run, in seconds.
    Without `nesting`, no transaction holds MULTI or WATCH, which abort it on Valkey.
    """

    WORDS = {
        "value": ["", "a", "ohmytext", "mynewtext", "7", "-2", "1.5", b"\0\r\n\xff", "long " * 40],
        "member": ["a", "b", "c", "d", "ab", "1", "2"],
        "digit": range(KEYS_PER_TYPE),
        "int": [0, 1, 2, -3, 100, 2**63 - 1],
        "index": [0, 0, 1, 2, -1, -1, -2, 50],
        "count": [0, 1, 1, 2, 10],
        "offset": range(40),
        "score": [0, 1, 2, -1, 0.5, 2.25, 100, "inf"],
        "bound": ["-inf", "+inf", 0, "(1", 2.25],
        "lex": ["-", "+", "[a", "(c"],
        "dump": [DUMP],
    }

    def __init__(self, seed, tagged, now, nesting=True):
        self._nested = "|MULTI|WATCH <any>" if nesting else ""
        self._random = random.Random(seed)
        self._tagged = tagged
        self._now = now
        self._last_id = 0
        self._tag = ""
        self._subject = self._key_count = self._script = None

    def opening(self):
        return [words(["FUNCTION", "LOAD", grammar.LIBRARY])]

    def step(self):
        """A few commands, which leave no transaction open."""
        self._tag = self._random.choice(TAGS) if self._tagged else ""
        (make,) = self._random.choices(*zip(
            (lambda: self._from(SIMPLE), 500),
            (lambda: self._from(SEVERAL), 200),
            (lambda: self._from(DELICATE), 80),
            (lambda: self._from(DATABASES), 30),
            (self._spoiled, 90),
            (self._scripts, 30),
            (self._transaction, 60),
            (self._watched_transaction, 15),
            (lambda: self._from(["(FLUSHDB|FLUSHDB ASYNC|FLUSHALL)"]), 1)))
        return make()

    def _spoiled(self):
        """A command with too few words, one too many, or a wrong one."""
        command = self._from(SIMPLE + SEVERAL * 2)[0]
        position = self._random.randrange(1, len(command))
        return [self._random.choice([
            command[:position],
            [*command, b"BOGUS"],
            [*command[:position], b"BOGUS", *command[position + 1:]]])]

    def _scripts(self):
        self._tag = self._random.choice(TAGS)
        return self._from(SCRIPTS)

    def _transaction(self):
        body = []
        for _ in range(self._random.randrange(6)):
            if self._tagged:
                self._tag = self._random.choice(TAGS)
            body += self._from(SIMPLE + SEVERAL + DELICATE if self._tagged else SIMPLE)
        if self._random.random() < 0.2:
            body += self._from([f"(PING|ECHO <value>|NOSUCH|GET{self._nested})"])
        return [[b"MULTI"], *body, *self._from(["(EXEC|EXEC|EXEC|EXEC|DISCARD)"])]

    def _watched_transaction(self):
        self._tag = self._random.choice(TAGS)
        watch = self._from(["WATCH <@string> [<any>] [; SET <@string> <value>] [; UNWATCH]"])
        return [*watch, [b"MULTI"], *self._from(SIMPLE + SEVERAL), *self._from(SIMPLE), [b"EXEC"]]

    def _from(self, shapes):
        shape = self._random.choice(shapes)
        while _CHOICE.search(shape):
            shape = _CHOICE.sub(self._choose, shape)
        self._subject = None
        return [words([word for token in part.split() for word in self._fill(token)])
                for part in shape.split(";")]

    def _choose(self, match):
        if match[1] == "[" and self._random.random() < 0.6:
            return ""
        return self._random.choice(match[2].split("|"))

    def _fill(self, token):
        """The words that a token stands for."""
        if not token.startswith("<"):
            return [token]
        name = token[1:-1]
        if name in self.WORDS:
            return [self._random.choice(self.WORDS[name])]
        if name.strip("@#+") in (*TYPES, "any"):
            return self._keys(name)
        return self._computed(name)

    def _keys(self, name):
        kind = name.strip("@#+")
        if name.startswith("@"):
            self._subject = self._subject or self._key(kind)
            return [self._subject]
        if name == kind:
            return [self._key(kind)]
        self._key_count = self._random.randint(1, 3)
        keys = [self._key(kind) for _ in range(self._key_count)]
        return [len(keys), *keys] if name.startswith("#") else keys

    def _key(self, kind):
        if kind == "any" or self._random.random() < 0.03:
            kind = self._random.choice(TYPES)
        return f"{self._tag}{kind}:{self._random.randrange(KEYS_PER_TYPE)}"

    def _computed(self, name):
        rng = self._random
        # From a wide range, since GT and LT between equal lifetimes would depend on the clock.
        lifetime = rng.randrange(1, 10**6) * TIME_STEP
        match name:
            case "seconds":
                return [lifetime]
            case "millis":
                return [lifetime * 1000]
            case "date":
                return [self._now + lifetime]
            case "place":
                return [13 + rng.randrange(200) / 100, 38 + rng.randrange(200) / 100]
            case "weights":
                return rng.choices([1, 2, 0, -1, 0.5], k=self._key_count)
            case "new-id":
                self._last_id += 1
                return [f"{self._last_id}-{rng.choice('0*')}"]
            case "id":
                return [rng.choice([0, rng.randint(0, self._last_id), self._last_id])]
            case "strings":
                return [f"{self._tag}string:*"]
            case "fields":
                return [f"{self._tag}hash:*->a"]
            case "lookup":
                return ["GET", *self._computed(rng.choice(["strings", "fields"]))]
            case "script":
                self._script = rng.choice(grammar.SCRIPT_TEXTS)
                return [self._script]
            case "sha":
                return [hashlib.sha1(self._script.encode()).hexdigest()]
        raise ValueError(f"the grammar has no <{name}>")
