"""A collection spread over a cluster: pip install redis, then python3 redis_py_cluster.py [redis://host:port]"""

import sys

from redis.cluster import RedisCluster

cluster = RedisCluster.from_url(sys.argv[1] if len(sys.argv) > 1 else "redis://127.0.0.1:6379", decode_responses=True)
TOTAL, SIZE = 1000, 100


def partition(photo: int) -> str:
    # SHARD.KEY names no key, so the client has to be told where to send it. Any node gives the same answer.
    return cluster.execute_command("SHARD.KEY", "example:photos", photo, TOTAL, SIZE, target_nodes=RedisCluster.RANDOM)


photos = range(1101000000, 1101001000)
for photo in photos:
    cluster.execute_command("SHARD.HSET", partition(photo), photo, photo % 97)
print("owner", cluster.execute_command("SHARD.HGET", partition(1101000060), 1101000060))

keys = {partition(photo) for photo in photos}
print(len(keys), "keys hold", sum(cluster.execute_command("SHARD.HLEN", key) for key in keys))
cluster.delete(*keys)
