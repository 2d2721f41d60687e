//! `RESTORE` of a damaged payload whose outer checksum is right, so that the damage reaches the module.
//!
//! A payload is a type byte, a length marker, the 64-bit module type id, the module's data, an end marker,
//! a two-byte RDB version and a CRC64.

use fastrand::Rng;
use testkit::{Client, Reply, Server, cmd};

use super::DataType;

const TYPE_ID: std::ops::Range<usize> = 2..10;
const ENCODING_VERSION_MASK: u64 = 0x3ff;
const END_MARKER: u8 = 0;
const FOOTER_BYTES: usize = 10;
const MOST_POSITIONS: usize = 250;

/// A server, and a payload that it wrote.
struct Specimen {
    client: Client,
    body: Vec<u8>,
    rdb_version: [u8; 2],
    content: Reply,
    _server: Server,
}

impl Specimen {
    fn of(ty: &DataType, entries: u64) -> Specimen {
        // Without compression a changed byte is a change to the module's own data.
        let server = Server::builder().config("rdbcompression", "no").start();
        let mut client = server.client();
        ty.fill(&mut client, "original", entries);
        let content = (ty.read_back)(&mut client, "original");
        let payload = client.must(&["DUMP", "original"]);
        let (body, footer) = payload.bytes().split_at(payload.bytes().len() - FOOTER_BYTES);
        let rdb_version = [footer[0], footer[1]];
        let specimen = Specimen { client, body: body.into(), rdb_version, content, _server: server };
        assert!(specimen.seal(body) == payload.bytes(), "the test's checksum is not the server's");
        specimen
    }

    fn seal(&self, body: &[u8]) -> Vec<u8> {
        let mut payload = [body, &self.rdb_version].concat();
        payload.extend(crc64(&payload).to_le_bytes());
        payload
    }

    #[track_caller]
    fn assert_refused(&mut self, body: &[u8], damage: &str) {
        let payload = self.seal(body);
        // The server reads on into the footer, whose bytes can happen to be the ones that were cut.
        if payload.starts_with(&self.body) {
            return;
        }
        let reply = self.client.call(&cmd!["RESTORE", "original", 0, payload, "REPLACE"]);
        assert_eq!(reply.error(), Some("ERR Bad data format"), "{damage} of {} bytes", self.body.len());
    }

    /// Offsets into the module's data: all of a short one, else both ends and a random choice between.
    fn positions(&self, rng: &mut Rng) -> Vec<usize> {
        let all = TYPE_ID.end..self.body.len() - 1;
        if all.len() <= MOST_POSITIONS {
            return all.collect();
        }
        let ends = all.clone().take(32).chain(all.clone().rev().take(32));
        ends.chain(std::iter::repeat_with(|| rng.usize(all.clone()))).take(MOST_POSITIONS).collect()
    }
}

/// Runs `damage` on payloads of one and of several chunks, and checks that the key it aims at stays whole.
fn for_each_size(ty: &DataType, mut damage: impl FnMut(&mut Specimen)) {
    for entries in [3, 60, 3000] {
        let mut specimen = Specimen::of(ty, entries);
        damage(&mut specimen);
        ty.assert_content(&mut specimen.client, "original", &specimen.content);
    }
}

pub fn truncated_is_refused(ty: &DataType) {
    let mut rng = Rng::with_seed(1);
    for_each_size(ty, |specimen| {
        for length in specimen.positions(&mut rng) {
            let mut body = specimen.body[..length].to_vec();
            specimen.assert_refused(&body, &format!("the first {length}"));
            body.push(END_MARKER);
            specimen.assert_refused(&body, &format!("an end marker after {length}"));
        }
    });
}

pub fn altered_is_refused(ty: &DataType) {
    let mut rng = Rng::with_seed(2);
    for_each_size(ty, |specimen| {
        for at in specimen.positions(&mut rng) {
            for flipped in [1 << rng.u32(..8), rng.u8(1..)] {
                let mut body = specimen.body.clone();
                body[at] ^= flipped;
                specimen.assert_refused(&body, &format!("bits {flipped:#x} flipped at {at}"));
            }
        }
    });
}

pub fn unknown_version_is_refused(ty: &DataType) {
    for_each_size(ty, |specimen| {
        let id = u64::from_be_bytes(specimen.body[TYPE_ID].try_into().unwrap());
        for version in [0, (id & ENCODING_VERSION_MASK) + 1, ENCODING_VERSION_MASK] {
            let mut body = specimen.body.clone();
            body[TYPE_ID].copy_from_slice(&(id & !ENCODING_VERSION_MASK | version).to_be_bytes());
            specimen.assert_refused(&body, &format!("version {version}"));
        }
    });
}

/// The server's CRC64: the Jones polynomial, reflected.
fn crc64(bytes: &[u8]) -> u64 {
    const POLYNOMIAL: u64 = 0xad93_d235_94c9_35a9_u64.reverse_bits();
    let table: [u64; 256] =
        std::array::from_fn(|byte| (0..8).fold(byte as u64, |crc, _| (crc >> 1) ^ ((crc & 1) * POLYNOMIAL)));
    bytes.iter().fold(0, |crc, &byte| table[usize::from(crc as u8 ^ byte)] ^ (crc >> 8))
}
