//! Commands prepared beforehand, with the replies that they must get.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::time::Duration;

use testkit::Command;

/// Long enough for the slowest single command: set algebra or a reload on a big built-in key.
const REPLY_TIMEOUT: Duration = Duration::from_secs(600);

pub const SLICE_COMMANDS: usize = 25_000;

/// Stands for `0` or `1` among the expected bytes.
const EITHER_FLAG: u8 = 0xfe;
/// Stands for any byte.
const ANY_BYTE: u8 = 0xfd;

#[derive(Clone, Copy)]
pub enum Expect<'a> {
    Ok,
    Integer(usize),
    /// 0 or 1, whichever.
    Flag,
    /// As it is on the wire.
    Raw(&'a [u8]),
    Bulk(&'a [u8]),
    Bulks(&'a [&'a [u8]]),
    /// These in any order. Only their number and their total length are checked.
    Unordered(&'a [&'a [u8]]),
}

/// Both directions are kept as wire bytes. The client then only copies and compares, so it neither
/// starves the server nor lets replies pile up there.
#[derive(Clone, Default)]
pub struct Batch {
    requests: Vec<u8>,
    replies: Vec<u8>,
    commands: usize,
    /// Where each slice after the first starts, in the requests and in the replies.
    cuts: Vec<(usize, usize)>,
}

impl Batch {
    pub fn single(command: &[&str], expect: Expect) -> Self {
        let mut batch = Self::default();
        batch.push(command, expect);
        batch
    }

    /// One command for each item.
    pub fn of<'a, T>(
        items: impl IntoIterator<Item = T>,
        mut make: impl FnMut(T) -> (Command, Expect<'a>),
    ) -> Self {
        let mut batch = Self::default();
        items.into_iter().map(&mut make).for_each(|(command, expect)| batch.push(&command, expect));
        batch
    }

    pub fn push(&mut self, command: &[impl AsRef<[u8]>], expect: Expect) {
        if self.commands > 0 && self.commands.is_multiple_of(SLICE_COMMANDS) {
            self.cuts.push((self.requests.len(), self.replies.len()));
        }
        testkit::encode_command(&mut self.requests, command);
        match expect {
            Expect::Ok => self.replies.extend_from_slice(b"+OK\r\n"),
            Expect::Integer(number) => put_header(&mut self.replies, b':', number),
            Expect::Flag => self.replies.extend_from_slice(&[b':', EITHER_FLAG, b'\r', b'\n']),
            Expect::Raw(bytes) => self.replies.extend_from_slice(bytes),
            Expect::Bulk(bytes) => put_bulk(&mut self.replies, bytes),
            Expect::Bulks(items) => testkit::encode_command(&mut self.replies, items),
            Expect::Unordered(items) => {
                put_header(&mut self.replies, b'*', items.len());
                let start = self.replies.len();
                items.iter().for_each(|item| put_bulk(&mut self.replies, item));
                self.replies[start..].fill(ANY_BYTE);
            }
        }
        self.commands += 1;
    }

    /// The same commands and replies, with `prefix` before each command's name.
    pub fn prefixed(&self, prefix: &str) -> Self {
        let mut renamed = Self { replies: self.replies.clone(), commands: self.commands, ..Self::default() };
        let mut rest = self.requests.as_slice();
        for index in 0..self.commands {
            if index > 0 && index.is_multiple_of(SLICE_COMMANDS) {
                renamed.cuts.push((renamed.requests.len(), self.cuts[renamed.cuts.len()].1));
            }
            let words = take_header(&mut rest);
            put_header(&mut renamed.requests, b'*', words);
            put_bulk(&mut renamed.requests, &[prefix.as_bytes(), take_bulk(&mut rest)].concat());
            (1..words).for_each(|_| put_bulk(&mut renamed.requests, take_bulk(&mut rest)));
        }
        renamed
    }

    pub fn commands(&self) -> usize {
        self.commands
    }

    pub fn whole(&self) -> Slice<'_> {
        Slice { requests: &self.requests, replies: &self.replies }
    }

    /// Slices of some hundredths of a second each.
    pub fn slice(&self, at: usize) -> Option<Slice<'_>> {
        let start = if at == 0 { (0, 0) } else { *self.cuts.get(at - 1)? };
        let end = self.cuts.get(at).copied().unwrap_or((self.requests.len(), self.replies.len()));
        Some(Slice { requests: &self.requests[start.0..end.0], replies: &self.replies[start.1..end.1] })
    }
}

pub struct Slice<'a> {
    requests: &'a [u8],
    replies: &'a [u8],
}

impl Slice<'_> {
    /// Pipelines everything down one new loopback connection. Panics on any wrong reply.
    pub fn send(&self, port: u16) {
        let stream = TcpStream::connect(("127.0.0.1", port)).expect("connect to the server");
        stream.set_nodelay(true).expect("set TCP_NODELAY");
        stream.set_read_timeout(Some(REPLY_TIMEOUT)).expect("set a timeout");
        let outcome = std::thread::scope(|scope| {
            // A failed write shows as missing replies.
            scope.spawn(|| on_one_cpu(|| (&stream).write_all(self.requests)));
            let outcome = scope.spawn(|| on_one_cpu(|| self.check_replies(&stream))).join();
            // Frees the writer if the check stopped early.
            stream.shutdown(Shutdown::Both).ok();
            outcome
        });
        if let Err(problem) = outcome.expect("the checking thread") {
            panic!("in the batch that starts \"{}\": {problem}", excerpt(self.requests, 0));
        }
    }

    fn check_replies(&self, mut stream: &TcpStream) -> Result<(), String> {
        let mut buffer = vec![0; 1 << 16];
        let mut expected = self.replies;
        while !expected.is_empty() {
            let length = stream.read(&mut buffer).map_err(|error| error.to_string())?;
            if length == 0 {
                return Err("the server closed the connection".into());
            }
            let received = &buffer[..length];
            if !expected.starts_with(received) {
                let agree = |(got, wanted): &(&u8, &u8)| {
                    got == wanted
                        || **wanted == ANY_BYTE
                        || (**wanted == EITHER_FLAG && matches!(got, b'0' | b'1'))
                };
                let agreed = received.iter().zip(expected).take_while(agree).count();
                if agreed < length {
                    return Err(format!(
                        "expected \"{}\", got \"{}\"",
                        excerpt(expected, agreed),
                        excerpt(received, agreed)
                    ));
                }
            }
            expected = &expected[length..];
        }
        Ok(())
    }
}

/// Binds this thread for good. A client that roams takes turns on the server's CPU and empties its cache, which
/// moves a ratio by a tenth from one run to the next.
fn on_one_cpu<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_os = "linux")]
    {
        use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
        let (allowed, mut one) = (sched_getaffinity(None).expect("this thread's CPUs"), CpuSet::new());
        one.set((0..CpuSet::MAX_CPU).rfind(|&cpu| allowed.is_set(cpu)).expect("a CPU"));
        sched_setaffinity(None, &one).expect("bind to one CPU");
    }
    work()
}

fn put_header(wire: &mut Vec<u8>, marker: u8, number: usize) {
    wire.push(marker);
    wire.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    wire.extend_from_slice(b"\r\n");
}

fn put_bulk(wire: &mut Vec<u8>, bytes: &[u8]) {
    put_header(wire, b'$', bytes.len());
    wire.extend_from_slice(bytes);
    wire.extend_from_slice(b"\r\n");
}

fn take_header(wire: &mut &[u8]) -> usize {
    let end = wire.iter().position(|&byte| byte == b'\r').expect("a header");
    let number = wire[1..end].iter().fold(0, |number, digit| 10 * number + usize::from(digit - b'0'));
    *wire = &wire[end + 2..];
    number
}

fn take_bulk<'a>(wire: &mut &'a [u8]) -> &'a [u8] {
    let length = take_header(wire);
    let (bytes, rest) = wire.split_at(length);
    *wire = &rest[2..];
    bytes
}

fn excerpt(wire: &[u8], at: usize) -> String {
    wire[at.saturating_sub(20)..wire.len().min(at + 80)].escape_ascii().to_string()
}
