// BullMQ with kept jobs, delays, priorities, retries, logs and flows, and nothing of shardpack: mail.js URL ITEMS
// It prints digests of all that it reads back, less the times.
const { createHash } = require("node:crypto");
const { FlowProducer, Queue, Worker } = require("bullmq");

const url = new URL(process.argv[2]);
const items = Number(process.argv[3]);
const options = { connection: { host: url.hostname, port: Number(url.port) } };
const NAMES = "ada alan barbara claude donald edsger frances grace ivan john ken leslie niklaus radia tim".split(" ");
const TEMPLATES = ["welcome", "order-confirmation", "password-reset", "shipping-update", "weekly-digest"];
const DAY_MILLIS = 86_400_000;

/** @param {unknown} value */
const digest = (value) => createHash("sha256").update(JSON.stringify(value)).digest("hex");

/** A number below the bound that depends on the seed alone. @param {unknown} seed @param {number} bound */
const draw = (seed, bound) => parseInt(digest(seed).slice(0, 12), 16) % bound;

/** One in ten has a priority, one a short delay, and one waits for tomorrow. @param {number} n */
function mail(n) {
  const [user, name] = [draw(["user", n], 1e6), NAMES[draw(["name", n], NAMES.length)]];
  const variables = { name, orderId: 5_000_000 + n, total: draw(["total", n], 50_000) / 100 };
  const template = TEMPLATES[draw(["template", n], TEMPLATES.length)];
  const further = [{ priority: 1 + draw(n, 5) }, { delay: 100 }, { delay: DAY_MILLIS + 60_000 * n }][n % 10];
  const data = { n, to: `${name}${user}@example.com`, userId: user, template, locale: "en-US", variables };
  return { name: template, data, opts: { attempts: 2, ...further } };
}

/** @param {import("bullmq").Job} job */
async function send(job) {
  const { n, to } = job.data;
  if (n % 5 === 0) await job.log(`connecting to the relay for ${to}`);
  if (n % 50 === 3 || (n % 50 === 4 && job.attemptsMade === 0)) throw new Error(`550 mailbox unavailable: ${to}`);
  return { messageId: `<${digest(n).slice(0, 16)}@example.com>`, accepted: [to] };
}

/** The order of the children's results is that of a small hash. @param {import("bullmq").Job} job */
async function report(job) {
  return job.name === "report" ? Object.values(await job.getChildrenValues()) : { rows: draw(job.id, 1000) };
}

/** @param {Queue} queue @param {(job: import("bullmq").Job) => Promise<unknown>} work @param {number} jobs */
async function drain(queue, work, jobs, concurrency) {
  const worker = new Worker(queue.name, work, { ...options, concurrency });
  while ((await queue.getJobCountByTypes("completed", "failed")) < jobs) await new Promise((wake) => setTimeout(wake, 20));
  await worker.close();
}

/** @param {Queue} queue */
async function show(queue) {
  console.log(queue.name, await queue.getJobCounts());
  for (const state of ["completed", "failed", "delayed"]) {
    const jobs = [];
    for (let page; (page = await queue.getJobs(state, jobs.length, jobs.length + 499)).length; ) jobs.push(...page);
    jobs.sort((left, right) => left.id.localeCompare(right.id));
    const logs = await Promise.all(jobs.map((job) => queue.getJobLogs(job.id)));
    const facts = jobs.map((job) => [job.id, job.name, job.data, job.returnvalue, job.failedReason, job.attemptsMade]);
    console.log(state, digest([facts, logs]));
  }
}

async function main() {
  const [mails, reports, flows] = [new Queue("mail", options), new Queue("reports", options), new FlowProducer(options)];
  const all = Array.from({ length: items }, (_, n) => mail(n));
  for (let at = 0; at < items; at += 100) await mails.addBulk(all.slice(at, at + 100));
  await drain(mails, send, all.filter(({ opts }) => !(opts.delay >= DAY_MILLIS)).length, 8);

  const trees = Math.floor(items / 20);
  for (let n = 0; n < trees; n++) {
    const node = (name) => ({ name, queueName: "reports", data: { account: n }, opts: { jobId: `${name}-${n}` } });
    await flows.add({ ...node("report"), children: ["visits", "orders", "refunds"].map(node) });
  }
  await drain(reports, report, 4 * trees, 1);

  await show(mails);
  await show(reports);
  await Promise.all([mails.close(), reports.close(), flows.close()]);
}

main();
