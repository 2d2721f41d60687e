//! What must hold for every data type. A type's file describes it in a [`DataType`] and calls [`suite!`].

pub mod commands;
pub mod golden;
pub mod keyspace;
pub mod memory;
pub mod payloads;
pub mod persistence;
pub mod replication;

use fastrand::Rng;
use testkit::{Client, Command, Reply, Server, cmd};

use crate::support::oracle::first_difference;

pub struct DataType {
    /// The `type` that the info command reports, and the name of the golden fixture.
    pub name: &'static str,
    pub info_command: Option<&'static str>,
    /// Adds entry number `n`. The golden fixture holds the first of these, so they must never change.
    pub add: fn(key: &str, n: u64) -> Command,
    /// Takes entry `n` away again, if the type can.
    pub remove: Option<fn(key: &str, n: u64) -> Command>,
    /// A random write that succeeds, including any whose effect is random. It may touch both keys.
    pub mutate: fn(key: &str, other_key: &str, &mut Rng) -> Command,
    /// The whole content, in an order that depends on the content alone.
    pub read_back: fn(&mut Client, key: &str) -> Reply,
    pub read: fn(key: &str) -> Command,
    /// Changes a filled key, creates a missing one, and raises `event`.
    pub write: fn(key: &str) -> Command,
    pub event: &'static str,
    /// A write command that leaves a filled key as it is.
    pub no_op_write: fn(key: &str) -> Command,
    /// A valid call of each command. The words that start with `key` are its keys, and are filled
    /// beforehand, except `key-new`.
    pub examples: &'static [&'static str],
    pub quirks: Quirks,
}

/// What only some types need to tell.
pub struct Quirks {
    /// For a second description of one type.
    pub fixture_name: Option<&'static str>,
    /// The folders of its golden fixtures, one for each format version; the last is the one that it writes.
    pub formats: &'static [&'static str],
    /// Prepares a key before its entries are added.
    pub create: fn(key: &str) -> Vec<Command>,
    /// Reaches stored forms that `add` does not, for a second golden fixture. It must never change.
    pub rare_forms: Option<fn(key: &str) -> Vec<Command>>,
    pub key_outlives_its_entries: bool,
    /// Its memory is whole pages of the allocator, which defragmentation has no reason to move.
    pub is_never_fragmented: bool,
    /// Commands that answer "no", and not `WRONGTYPE`, for a key of another type.
    pub tolerant_commands: &'static [&'static str],
    /// Commands whose built-in has gained arguments since Redis 7.0.
    pub newer_than_redis_7_0: &'static [&'static str],
}

impl Quirks {
    pub const NONE: Quirks = Quirks {
        fixture_name: None,
        formats: &["v1"],
        create: |_| Vec::new(),
        rare_forms: None,
        key_outlives_its_entries: false,
        is_never_fragmented: false,
        tolerant_commands: &[],
        newer_than_redis_7_0: &[],
    };
}

pub const ALL_TYPES: &[&DataType] = &[
    &crate::hash::HASH,
    &crate::hash::expiry::EXPIRING,
    &crate::set::SET,
    &crate::set::expiry::EXPIRING_SET,
    &crate::sorted_set::SORTED_SET,
    &crate::list::LIST,
    &crate::record::RECORD,
    &crate::bitmap::BITMAP,
    &crate::bloom::BLOOM,
    &crate::packed::PACKED,
];

/// Keys from the flat form up to many shards, with their entry counts.
const KEYS: [(&str, u64); 4] = [("one", 1), ("tiny", 3), ("small", 60), ("large", 5000)];

/// Everything that a server holds under [`KEYS`].
struct Snapshot {
    digest: Reply,
    contents: Vec<Reply>,
}

impl DataType {
    pub fn fill(&self, client: &mut Client, key: &str, entries: u64) {
        client.must_all(&(self.quirks.create)(key));
        client.must_all(&(0..entries).map(|n| (self.add)(key, n)).collect::<Vec<_>>());
    }

    /// The commands that take these entries away, last first; none if the type cannot.
    fn removals(&self, key: &str, entries: std::ops::Range<u64>) -> Vec<Command> {
        entries.rev().filter_map(|n| Some(self.remove?(key, n))).collect()
    }

    /// A server where `key` holds a hundred entries.
    fn serve(&self, key: &str) -> (Server, Client) {
        let server = Server::start();
        let mut client = server.client();
        self.fill(&mut client, key, 100);
        (server, client)
    }

    fn populate(&self, client: &mut Client) {
        for (key, entries) in KEYS {
            self.fill(client, key, entries);
        }
        client.must(&cmd!["EXPIRE", "large", 100_000]);
    }

    /// Mutates the two larger keys; the others stay in the flat form.
    fn churn(&self, client: &mut Client, seed: u64) {
        let mut rng = Rng::with_seed(seed);
        let mut commands = Vec::new();
        for _ in 0..300 {
            commands.push((self.mutate)("large", "small", &mut rng));
            commands.push((self.mutate)("small", "large", &mut rng));
        }
        client.must_all(&commands);
    }

    fn snapshot(&self, client: &mut Client) -> Snapshot {
        let contents = KEYS.iter().map(|(key, _)| (self.read_back)(client, key)).collect();
        Snapshot { digest: client.must(&["DEBUG", "DIGEST"]), contents }
    }

    #[track_caller]
    fn assert_snapshot(&self, client: &mut Client, expected: &Snapshot) {
        for ((key, _), content) in KEYS.iter().zip(&expected.contents) {
            self.assert_content(client, key, content);
        }
        assert_eq!(client.must(&["DEBUG", "DIGEST"]), expected.digest);
    }

    #[track_caller]
    fn assert_content(&self, client: &mut Client, key: &str, expected: &Reply) {
        let actual = (self.read_back)(client, key);
        assert!(actual == *expected, "{key}: {}", first_difference(expected, &actual));
    }
}

pub fn digest_of(client: &mut Client, key: &str) -> Reply {
    client.must(&["DEBUG", "DIGEST-VALUE", key])
}

/// Declares the whole suite for the [`DataType`] constant of that name.
macro_rules! suite {
    ($data_type:ident) => {
        $crate::every_type::suite! { $data_type:
            commands {
                declare_their_keys,
                are_flagged_as_the_builtins_are,
                run_in_multi_and_lua,
                refuse_a_key_of_another_type,
                change_nothing_when_they_fail,
                answer_or_refuse_extreme_numbers,
                info_describes_the_key,
            }
            golden {
                fixture_still_loads,
                #[ignore = "writes into the source tree"]
                write_missing_fixture,
            }
            keyspace {
                watch_sees_only_real_changes,
                tracking_invalidates_on_real_changes,
                events_follow_real_changes,
                acl_key_patterns_apply,
                acl_categories_apply,
                writes_keep_the_ttl,
                an_expired_key_is_gone,
                the_last_entry_decides_about_the_key,
                rename_and_move_keep_the_content,
            }
            memory {
                usage_tracks_used_memory,
                maxmemory_refuses_growth,
                eviction_takes_keys,
                unlink_frees_in_the_background,
                active_defrag_keeps_the_content,
            }
            payloads { truncated_is_refused, altered_is_refused, unknown_version_is_refused, }
            persistence {
                digest_follows_the_content,
                rdb_reload_and_restart,
                aof_replay_after_kill,
                aof_rewrite_with_preamble,
                aof_rewrite_without_preamble,
                aof_rewrite_uses_bounded_commands,
                dump_and_restore,
                migrate,
                copy_is_independent,
            }
            replication { through_disk, diskless, }
        }
    };
    ($data_type:ident: $($topic:ident { $($(#[$attribute:meta])* $test:ident,)* })*) => {$(
        mod $topic {$(
            #[test]
            $(#[$attribute])*
            fn $test() {
                $crate::every_type::$topic::$test(&super::$data_type);
            }
        )*}
    )*};
}
pub(crate) use suite;
