import json
import os
import sys

from django.conf import settings
from django.core.cache import cache

KEYS = [f"key:{i}" for i in range(100)]


def many():
    cache.set_many({key: f"value of {key}" for key in KEYS})
    return {"values": cache.get_many(KEYS), "listed": sorted(set(cache.iter_keys("key:*"))),
            "deleted": cache.delete_pattern("key:1*"), "left": len(cache.keys("*"))}


def count():
    counts = []
    for i, key in enumerate(KEYS):
        with cache.lock(f"lock:{key}"):
            cache.add(key, i)
            counts.append(cache.incr(key))
    return counts


def clear():
    cache.clear()


settings.configure(CACHES={
    "default": {"BACKEND": "django_redis.cache.RedisCache", "LOCATION": os.environ["REDIS_URL"]}})
print(json.dumps({"many": many, "count": count, "clear": clear}[sys.argv[1]]()))
