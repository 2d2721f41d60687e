//! Long reads run on workers, over the data as it was when they arrived.

use fastrand::Rng;
use testkit::{Client, Reply, Server, cmd, encode_command, wait_until, words};

use crate::every_type::commands::in_lua;
use crate::every_type::replication::catch_up;

const LONG_READS: &[&str] = &[
    "PACKED.COUNTBY k 1 a WHERE b > 9",
    "PACKED.STATS k b IN ids",
    "PACKED.BITCOUNT k 3 -3",
    "SHARD.SINTERCARD 3 a b a",
    "SHARD.SUNIONCARD 3 a missing b",
    "SHARD.SDIFFCARD 2 a a",
    "SHARD.ZINTERCARD 3 a b a",
    "BITMAP.SINTERCARD 2 ids ids LIMIT 1500000",
    "BITMAP.SUNIONCARD 2 ids missing",
    "BITMAP.SDIFFCARD 2 ids missing",
    "BITMAP.SXORCARD 3 ids ids ids",
    "BITMAP.SUBSET ids missing",
    "BITMAP.JACCARD ids ids",
];
const WRITES: &[&str] = &[
    "PACKED.SETRANGE k 70000 changed",
    "PACKED.SET k 5 a new",
    "BITMAP.REMRANGE ids 9 999999",
    "SHARD.SPOP a 500",
    "SHARD.SADD b 1 x",
];

/// They are not the default on every server.
fn with_workers() -> Server {
    Server::builder().config("shardpack.worker-threads", 2).start()
}

fn fill(client: &mut Client) {
    let mut bytes = vec![0; 5 << 20];
    Rng::with_seed(1).fill(&mut bytes);
    client.must_all(&[
        words("FLUSHALL"),
        cmd!["PACKED.SETRANGE", "k", 0, bytes],
        words("PACKED.CREATE k a enum3 b u10"),
        words("PACKED.LABELS k a one two"),
        words("BITMAP.ADDRANGE ids 1000 4000000"),
    ]);
    for (key, step) in [("a", 2), ("b", 3)] {
        client.must(
            &cmd!["SHARD.SADD", key]
                .into_iter()
                .chain((0..15_000).flat_map(|n| cmd![n * step]))
                .collect::<Vec<_>>(),
        );
    }
}

fn jobs(client: &mut Client, state: &str) -> i64 {
    client.info_number("shardpack", &format!("shardpack_jobs_{state}"))
}

/// Sends each line from a client of its own, and returns once the server has taken them all.
fn start_all(server: &Server, lines: &[&str]) -> Vec<Client> {
    let mut observer = server.client();
    let started = jobs(&mut observer, "started") + lines.len() as i64;
    let send = |line: &&str| {
        let mut client = server.client();
        client.send(&words(line));
        client.flush();
        client
    };
    let clients = lines.iter().map(send).collect();
    wait_until("the jobs have started", || jobs(&mut observer, "started") == started);
    clients
}

fn inline_replies(client: &mut Client) -> Vec<Reply> {
    client.must(&["MULTI"]);
    LONG_READS.iter().for_each(|line| drop(client.line(line)));
    client.must(&["EXEC"]).array().into()
}

#[test]
fn later_changes_do_not_reach_the_snapshot() {
    let server = with_workers();
    let mut client = server.client();
    fill(&mut client);
    let expected = inline_replies(&mut client);
    for changes in [WRITES, &["SET k text", "UNLINK ids a", "DEL b"], &["FLUSHALL ASYNC"], &["DEBUG RELOAD"]]
    {
        fill(&mut client);
        let readers = start_all(&server, LONG_READS);
        client.must_all(&changes.iter().map(|line| words(line)).collect::<Vec<_>>());
        assert_eq!(readers.into_iter().map(|mut reader| reader.read()).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn clients_that_cannot_wait_are_served_inline() {
    let server = with_workers();
    let mut client = server.client();
    fill(&mut client);
    let expected = inline_replies(&mut client).remove(0);
    assert_eq!(client.must(&in_lua("EVAL", &words(LONG_READS[0]))), expected);
    client.must(&words("CLIENT TRACKING ON"));
    assert_eq!(client.line(LONG_READS[0]), expected);
    client.must_all(&["CLIENT TRACKING OFF", "CONFIG SET shardpack.worker-threads 0"].map(words));
    assert_eq!(client.line(LONG_READS[0]), expected);
    assert_eq!(jobs(&mut client, "started"), 0);

    // A pipeline keeps its order around a job.
    client.must(&words("CONFIG SET shardpack.worker-threads 1"));
    assert_eq!(client.pipeline(&[words(LONG_READS[0]), words("DEL k")]), [expected, Reply::Int(1)]);
    assert_eq!(jobs(&mut client, "started"), 1);
}

#[test]
fn a_command_that_arrives_in_parts_behind_a_long_read_is_answered() {
    let server = Server::start();
    let mut observer = server.client();
    fill(&mut observer);
    let mut pipeline = Vec::new();
    for line in [LONG_READS[0], "ECHO behind", "QUIT"] {
        encode_command(&mut pipeline, &words(line));
    }
    let (head, tail) = pipeline.split_at(pipeline.len() - 3);
    let mut client = server.client();
    client.write_raw(head);
    // The server takes clients in turn, so it has read the head once it has answered these.
    for _ in 0..3 {
        observer.must(&["PING"]);
    }
    client.write_raw(tail);
    assert_eq!(client.read(), observer.must(&words(LONG_READS[0])));
    assert_eq!(
        [client.read().outline(), client.read().outline()],
        [Reply::bulk("behind").outline(), "OK".into()]
    );
}

#[test]
fn abandoned_jobs_give_their_memory_back() {
    let server = with_workers();
    let mut client = server.client();
    let empty = client.info_number("memory", "used_memory");
    fill(&mut client);
    let mut readers = start_all(&server, &[LONG_READS[0]; 12]);
    for line in client.line("CLIENT LIST").text().lines().skip(8) {
        client.must(&["CLIENT", "UNBLOCK", &line["id=".len()..line.find(' ').unwrap()]]);
    }
    readers.clear();
    client.must(&["FLUSHALL"]);
    wait_until("the jobs end", || jobs(&mut client, "pending") == 0);
    wait_until("the snapshots are freed", || client.info_number("memory", "used_memory") < empty + (3 << 20));
}

#[test]
fn the_queue_is_bounded() {
    let server = Server::builder()
        .config("shardpack.worker-threads", 1)
        .config("shardpack.max-queued-jobs", 1)
        .start();
    let mut client = server.client();
    fill(&mut client);
    let expected = inline_replies(&mut client).remove(0);
    let mut readers: Vec<_> = (0..20).map(|_| server.client()).collect();
    wait_until("a job is refused", || {
        readers.iter_mut().for_each(|reader| reader.send(&words(LONG_READS[0])));
        readers.iter_mut().for_each(Client::flush);
        let refusals: Vec<_> =
            readers.iter_mut().map(Client::read).filter(|reply| *reply != expected).collect();
        refusals.iter().for_each(|reply| reply.assert_error("ERR the queue of long reads would exceed"));
        !refusals.is_empty()
    });
}

#[test]
fn the_server_shuts_down_cleanly_under_jobs() {
    let mut server = with_workers();
    fill(&mut server.client());
    let digest = server.client().line("DEBUG DIGEST");
    let _readers = start_all(&server, &[LONG_READS[0]; 12]);
    server.shut_down();
    server.restart();
    assert_eq!(server.client().line("DEBUG DIGEST"), digest);
}

#[test]
fn a_replica_answers_long_reads_while_it_loads_beside_its_old_data() {
    let primary_server =
        Server::builder().config("repl-diskless-sync-delay", 0).config("repl-backlog-size", "16kb").start();
    let replica_server = Server::builder()
        .config("shardpack.worker-threads", 2)
        .config("repl-diskless-load", "swapdb")
        .config("loading-process-events-interval-bytes", 1024)
        .start();
    let (mut primary, mut replica) = (primary_server.client(), replica_server.client());
    fill(&mut primary);
    let expected = inline_replies(&mut primary).remove(0);
    replica.must(&cmd!["REPLICAOF", "127.0.0.1", primary_server.port()]);
    catch_up(&mut primary, &mut replica);

    // A second full sync of the same history, which takes minutes.
    replica.must(&words("CONFIG SET key-load-delay 10000"));
    primary.must_all(&["MULTI", "CLIENT KILL TYPE replica", "DEBUG POPULATE 20000"].map(words));
    primary.must_all(&vec![cmd!["SET", "filler", vec![b'x'; 100_000]]; 20]);
    primary.must(&["EXEC"]);
    wait_until("the replica loads", || replica.info_number("persistence", "async_loading") == 1);
    assert_eq!(replica.line(LONG_READS[0]), expected);
    assert_eq!(replica.info_number("persistence", "async_loading"), 1);
}

/// No machine groups three million records in 300 µs, and the main thread's share is a tenth of that.
#[test]
fn a_workers_time_is_the_commands() {
    let server = Server::builder()
        .config("shardpack.worker-threads", 2)
        .config("slowlog-log-slower-than", 300)
        .start();
    let mut client = server.client();
    fill(&mut client);
    client.must_all(&["CONFIG RESETSTAT", "SLOWLOG RESET", LONG_READS[0]].map(words));
    assert_eq!(jobs(&mut client, "started"), 1);
    let log = client.line("SLOWLOG GET");
    assert!(
        log.array().iter().any(|entry| entry.array()[3].array()[0].text() == "PACKED.COUNTBY"),
        "{log:?}"
    );
    let stats = client.info_field("commandstats", "cmdstat_packed.countby");
    let micros: u64 = stats.split([',', '=']).nth(3).unwrap().parse().unwrap();
    assert!(micros >= 300, "{stats}");
}

#[test]
fn a_count_that_idle_workers_join_is_the_inline_one_and_keeps_no_other_job_out() {
    let server = Server::builder().config("shardpack.worker-threads", 3).start();
    let (mut client, mut bytes) = (server.client(), vec![0; 24 << 20]);
    Rng::with_seed(2).fill(&mut bytes);
    client.must_all(&[cmd!["PACKED.SETRANGE", "k", 0, bytes], words("PACKED.CREATE k a u6 b u10")]);
    let line = "PACKED.COUNTBY k 1 a RANGE 7 12000000 WHERE b > 9";
    let inline = client.must(&in_lua("EVAL", &words(line)));
    for at_once in [1, 2, 7, 1] {
        for mut waiting in start_all(&server, &vec![line; at_once]) {
            assert_eq!(waiting.read(), inline);
        }
    }
    client.must(&words("DEL k"));
    wait_until("no snapshot is left", || client.info_number("memory", "used_memory") < 12 << 20);
}
