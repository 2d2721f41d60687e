"""shardpack from redis-py: pip install redis, then python3 redis_py.py [redis://host:port]"""

import sys

import redis

client = redis.Redis.from_url(sys.argv[1] if len(sys.argv) > 1 else "redis://127.0.0.1:6379", decode_responses=True)

with client.pipeline(transaction=False) as pipeline:
    for photo in range(1101000000, 1101001000):
        pipeline.execute_command("SHARD.HSET", "example:photos", photo, photo % 97)
    pipeline.execute()
print("owner", client.execute_command("SHARD.HGET", "example:photos", 1101000060))

# The cursor is a string: pass it back as it came.
cursor, count = "0", 0
while True:
    cursor, page = client.execute_command("SHARD.HSCAN", "example:photos", cursor, "COUNT", 300)
    count += len(page) // 2
    if cursor == "0":
        break
print("scanned", count)

client.execute_command("PACKED.CREATE", "example:places", "country", "enum8")
for user, country in [(7, "FR"), (8, "JP"), (749999999, "JP")]:
    client.execute_command("PACKED.SET", "example:places", user, "country", country)
for country, users in client.execute_command("PACKED.COUNTBY", "example:places", 1, "country"):
    print(country, users)

# What would be a hash for each user, all in one key.
client.execute_command("RECORD.HSET", "example:users", 42, "name", "Ada", "visits", 1)
client.execute_command("RECORD.HINCRBY", "example:users", 42, "visits", 1)
client.execute_command("RECORD.EXPIRE", "example:users", 42, 3600)
name, visits = client.execute_command("RECORD.HMGET", "example:users", 42, "name", "visits")
print(name, "visits", visits)

client.delete("example:photos", "example:users", "example:places")
