// node-redis's typed methods and scan iterators, with nothing of shardpack: typed.js URL [cluster]
const { createClient, createCluster } = require("redis");

/** @param {AsyncIterable<unknown[]>} pages */
async function sorted(pages) {
  const items = [];
  for await (const page of pages) items.push(...page.map((item) => JSON.stringify(item)));
  return items.sort().join();
}

async function main() {
  const [url, isCluster] = process.argv.slice(2);
  const client = isCluster ? createCluster({ rootNodes: [{ url }] }) : createClient({ url });
  await client.connect();
  const names = Array.from({ length: 700 }, (_, n) => `name number ${n}`);
  console.log(await client.hSet("{k}hash", Object.fromEntries(names.map((name) => [name, name.length]))));
  console.log(await client.sAdd("{k}set", names), await client.type("{k}set"));
  console.log(await client.zAdd("{k}ranked", names.map((value, n) => ({ value, score: n / 4 }))));
  console.log(await client.zRangeWithScores("{k}ranked", -2, -1));
  console.log(await client.rPush("{k}list", names), await client.blPop(["{k}none", "{k}list"], 1));
  // A cluster client has no iterators of its own, and its nodes' clients have.
  const slot = isCluster && (await client.clusterKeySlot("{k}"));
  const node = isCluster ? await client.nodeClient(client.slots[slot].master) : client;
  console.log(await sorted(node.hScanIterator("{k}hash")));
  console.log(await sorted(node.sScanIterator("{k}set")), await sorted(node.zScanIterator("{k}ranked")));
  await client.close();
}

main();
