"""redis-py's typed methods and scan iterators, with nothing of shardpack: typed.py URL [cluster]"""

import sys

import redis

client_type = redis.RedisCluster if sys.argv[2:] else redis.Redis
client = client_type.from_url(sys.argv[1], decode_responses=True)
names: list[str] = [f"name number {n}" for n in range(700)]

print(client.hset("{k}hash", mapping={name: len(name) for name in names}))
print(client.hincrbyfloat("{k}hash", "total", 1.5), client.hmget("{k}hash", ["total", "none"]))
print(client.sadd("{k}set", *names), client.sismember("{k}set", names[0]))
print(client.zadd("{k}ranked", {name: n / 4 for n, name in enumerate(names)}))
print(client.zunionstore("{k}all", {"{k}ranked": 2, "{k}set": 1}), client.zrange("{k}all", -2, -1, withscores=True))
print(client.rpush("{k}list", *names), client.blpop(["{k}none", "{k}list"], 1), client.lpos("{k}list", names[9]))
print([client.type(f"{{k}}{key}") for key in ("hash", "set", "ranked", "list")])
print(sorted(client.hscan_iter("{k}hash")), sorted(client.sscan_iter("{k}set", match="*7")))
print(sorted(client.zscan_iter("{k}ranked")), sorted(client.scan_iter(_type="zset")))
