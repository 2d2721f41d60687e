//! The contract of a cursor scan, for any type that has one.

use std::collections::BTreeSet;

use fastrand::Rng;
use testkit::{Client, Command, Reply, Server, cmd};

use crate::support::oracle::Oracle;
use crate::support::samples::{EDGES, Shape, one_of};

const KEY: &str = "scanned";
const MOST_PAGES: usize = 100_000;

pub struct Scannable {
    pub scan: &'static str,
    /// Reply items per entry; the first is the element.
    pub width: usize,
    pub add: fn(key: &str, element: &[u8]) -> Command,
    pub remove: fn(key: &str, element: &[u8]) -> Command,
}

/// Scans from start to end, handing each page to `visit`.
fn walk(
    client: &mut Client,
    name: &str,
    key: &str,
    options: &[Vec<u8>],
    mut visit: impl FnMut(&mut Client, &[Reply]),
) {
    let mut cursor = b"0".to_vec();
    for _ in 0..MOST_PAGES {
        let reply = client.must(&[&cmd![name, key, cursor], options].concat());
        let [next, page] = reply.array() else { panic!("not a scan reply: {reply:?}") };
        cursor = next.bytes().into();
        assert!(!cursor.is_empty() && cursor.iter().all(u8::is_ascii_graphic), "cursor {next:?}");
        visit(client, page.array());
        if cursor == b"0" {
            return;
        }
    }
    panic!("{name} does not end");
}

pub fn collect(
    client: &mut Client,
    name: &str,
    key: &str,
    options: &[Vec<u8>],
    width: usize,
) -> BTreeSet<Vec<Reply>> {
    let mut entries = BTreeSet::new();
    walk(client, name, key, options, |_, page| entries.extend(page.chunks(width).map(Vec::from)));
    entries
}

pub fn check_patterns(oracle: &mut Oracle, name: &str, key: &str, width: usize) {
    let patterns: &[&[u8]] = &[
        b"*",
        b"",
        b"7",
        b"?",
        b"user:*",
        b"USER:*",
        b"*7",
        b"-*",
        b"11010001??",
        b"*[0-3]:[^b]",
        b"[9-7]*",
        b"*-*-*-*-*",
        b"\\-*",
        b"*\0*",
        b"\xff*",
        b"[",
        b"[^",
        b"[a-",
        b"*\\",
        b"[\\]7]",
        b"**l*e",
    ];
    oracle.check_scan(name, key, &[], width);
    for pattern in patterns {
        oracle.check_scan(name, key, &cmd!["match", pattern, "Count", 200], width);
    }
}

impl Scannable {
    fn add_all(&self, client: &mut Client, elements: &[Vec<u8>]) {
        client.must_all(&elements.iter().map(|element| (self.add)(KEY, element)).collect::<Vec<_>>());
    }

    pub fn misses_nothing_that_stayed(&self) {
        let server = Server::start();
        let mut client = server.client();
        let mut rng = Rng::with_seed(7);
        let cases = [
            (Shape::Mixed, 12, 1),
            (Shape::Consecutive, 9000, 90),
            (Shape::Uuid, 3000, 30),
            (Shape::Mixed, 6000, 40),
        ];
        for (shape, size, count) in cases {
            let elements: Vec<_> = (0..size).map(|n| shape.sample(n)).collect();
            let (stayers, churners): (Vec<_>, Vec<_>) =
                elements.iter().cloned().partition(|_| rng.u32(..4) == 0);
            client.must(&["DEL", KEY]);
            self.add_all(&mut client, &elements);

            let (mut seen, mut pages) = (BTreeSet::new(), 0);
            walk(&mut client, self.scan, KEY, &cmd!["COUNT", count], |client, page| {
                seen.extend(page.iter().step_by(self.width).map(|element| element.bytes().to_vec()));
                // Waves of removals and additions merge and split the shards under the cursor.
                let change = if pages / 12 % 2 == 0 { self.remove } else { self.add };
                pages += 1;
                let mut changes: Vec<_> =
                    (0..size / 12).map(|_| change(KEY, &churners[rng.usize(..churners.len())])).collect();
                let last = page.chunks(self.width).next_back().map(|entry| entry[0].bytes());
                let last = last.filter(|last| !stayers.iter().any(|stayer| stayer == last));
                changes.extend(last.map(|last| (self.remove)(KEY, last)));
                client.must_all(&changes);
            });
            let missed = stayers.iter().find(|stayer| !seen.contains(*stayer));
            assert_eq!(missed.map(Reply::bulk), None, "missed in {shape:?}");
            assert!(seen.is_subset(&elements.into_iter().collect()), "invented an element in {shape:?}");
        }
    }

    pub fn honours_count(&self) {
        const ENTRIES: usize = 2000;
        let server = Server::start();
        let mut client = server.client();
        self.add_all(&mut client, &(0..ENTRIES as u64).map(|n| Shape::Mixed.sample(n)).collect::<Vec<_>>());
        for count in [1, 10, 300] {
            let mut sizes = Vec::new();
            walk(&mut client, self.scan, KEY, &cmd!["COUNT", count], |_, page| {
                sizes.push(page.len() / self.width)
            });
            assert_eq!(sizes.iter().sum::<usize>(), ENTRIES);
            assert!(
                sizes.iter().all(|&size| size <= 2 * count + 10),
                "COUNT {count} gave pages of {sizes:?}"
            );
            assert!(sizes.len() <= 2 * ENTRIES / count + 1, "COUNT {count} took {} pages", sizes.len());
        }
    }

    pub fn survives_damaged_cursors(&self) {
        let server = Server::start();
        let mut client = server.client();
        let mut rng = Rng::with_seed(8);
        self.add_all(&mut client, &(0..500).map(|n| Shape::Mixed.sample(n)).collect::<Vec<_>>());
        let mut cursors: Vec<_> = EDGES.iter().map(|edge| edge.to_vec()).collect();
        for count in 1..500 {
            let mut cursor =
                client.must(&cmd![self.scan, KEY, 0, "COUNT", count]).array()[0].bytes().to_vec();
            let at = rng.usize(..cursor.len());
            cursors.push(cursor[..at].into());
            cursor[at] = one_of(b"019afzAF-_\xff", &mut rng);
            cursors.push(cursor);
        }
        for cursor in cursors {
            match client.call(&cmd![self.scan, KEY, cursor]) {
                Reply::Array(reply) => assert_eq!(reply.len(), 2),
                other => other.assert_error("ERR invalid cursor"),
            }
        }
    }
}
