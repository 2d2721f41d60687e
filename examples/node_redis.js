// shardpack from node-redis: npm install redis, then node node_redis.js [redis://host:port]

const { createClient } = require("redis");

async function main() {
  const client = await createClient({ url: process.argv[2] ?? "redis://127.0.0.1:6379" }).connect();
  const call = (...words) => client.sendCommand(words.map(String));

  // Commands sent in one tick are pipelined.
  const photos = Array.from({ length: 1000 }, (_, index) => 1101000000 + index);
  await Promise.all(photos.map((photo) => call("SHARD.HSET", "example:photos", photo, photo % 97)));
  console.log("owner", await call("SHARD.HGET", "example:photos", 1101000060));

  // The cursor is a string: pass it back as it came.
  let cursor = "0";
  let count = 0;
  do {
    const [next, page] = await call("SHARD.HSCAN", "example:photos", cursor, "COUNT", 300);
    cursor = next;
    count += page.length / 2;
  } while (cursor !== "0");
  console.log("scanned", count);

  await call("PACKED.CREATE", "example:places", "country", "enum8");
  for (const [user, country] of [[7, "FR"], [8, "JP"], [749999999, "JP"]]) {
    await call("PACKED.SET", "example:places", user, "country", country);
  }
  for (const [country, users] of await call("PACKED.COUNTBY", "example:places", 1, "country")) {
    console.log(`${country} ${users}`);
  }

  // What would be a hash for each user, all in one key.
  await call("RECORD.HSET", "example:users", 42, "name", "Ada", "visits", 1);
  await call("RECORD.HINCRBY", "example:users", 42, "visits", 1);
  await call("RECORD.EXPIRE", "example:users", 42, 3600);
  const [name, visits] = await call("RECORD.HMGET", "example:users", 42, "name", "visits");
  console.log(name, "visits", visits);

  await client.del(["example:photos", "example:users", "example:places"]);
  await client.close();
}

main();
