//! A blocking client that sends bytes as given and hides nothing about the reply.

use std::io::{self, BufReader, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::time::Duration;

use crate::Reply;

const TIMEOUT: Duration = Duration::from_secs(120);

/// A command's name and arguments.
pub type Command = Vec<Vec<u8>>;

/// Builds a [`Command`] from strings, bytes and integers.
#[macro_export]
macro_rules! cmd {
    ($($arg:expr),* $(,)?) => {{
        use $crate::Arg as _;
        Vec::<Vec<u8>>::from([$(($arg).to_arg()),*])
    }};
}

/// Builds a [`Command`] by splitting at spaces.
pub fn words(line: &str) -> Command {
    line.split(' ').map(Vec::from).collect()
}

/// What [`cmd!`] accepts.
pub trait Arg {
    fn to_arg(&self) -> Vec<u8>;
}

impl Arg for str {
    fn to_arg(&self) -> Vec<u8> {
        self.into()
    }
}

impl Arg for [u8] {
    fn to_arg(&self) -> Vec<u8> {
        self.into()
    }
}

macro_rules! decimal_args {
    ($($number:ty),*) => {$(
        impl Arg for $number {
            fn to_arg(&self) -> Vec<u8> {
                self.to_string().into()
            }
        }
    )*};
}
decimal_args!(u16, i32, u32, i64, u64, usize, i128);

/// Appends one command, in RESP, to `out`.
pub fn encode_command(out: &mut Vec<u8>, args: &[impl AsRef<[u8]>]) {
    write!(out, "*{}\r\n", args.len()).expect("a Vec takes every write");
    for arg in args {
        let arg = arg.as_ref();
        write!(out, "${}\r\n", arg.len()).expect("a Vec takes every write");
        out.extend_from_slice(arg);
        out.extend_from_slice(b"\r\n");
    }
}

/// One connection. An error reply is a value; a broken connection or a timeout panics.
pub struct Client {
    input: BufReader<TcpStream>,
    unsent: Vec<u8>,
}

impl Client {
    pub fn connect(port: u16) -> io::Result<Client> {
        let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        stream.set_write_timeout(Some(TIMEOUT))?;
        Ok(Client::over(stream))
    }

    fn over(stream: TcpStream) -> Client {
        Client { input: BufReader::with_capacity(64 << 10, stream), unsent: Vec::new() }
    }

    /// A second handle on the same connection, so that one thread can write while another reads.
    pub fn try_clone(&self) -> io::Result<Client> {
        self.input.get_ref().try_clone().map(Client::over)
    }

    #[track_caller]
    pub fn call(&mut self, args: &[impl AsRef<[u8]>]) -> Reply {
        self.send(args);
        self.read()
    }

    /// As [`Client::call`], for where a broken connection must not panic.
    pub fn try_call(&mut self, args: &[impl AsRef<[u8]>]) -> io::Result<Reply> {
        self.send(args);
        self.try_read()
    }

    /// Calls a command that must not answer with an error.
    #[track_caller]
    pub fn must(&mut self, args: &[impl AsRef<[u8]>]) -> Reply {
        let reply = self.call(args);
        assert_succeeded(args, &reply);
        reply
    }

    /// Calls a command written as words with spaces between them.
    #[track_caller]
    pub fn line(&mut self, line: &str) -> Reply {
        self.call(&words(line))
    }

    /// Checks each line's reply against its [`Reply::outline`]. An expected error need only start the real one.
    #[track_caller]
    pub fn expect(&mut self, script: &[(&str, &str)]) {
        for (line, expected) in script {
            let reply = self.line(line);
            let outline = reply.outline();
            let agrees = outline == *expected
                || (reply.error().is_some() && expected.len() > 1 && outline.starts_with(expected));
            assert!(agrees, "{line}: expected {expected}, got {outline}");
        }
    }

    /// Queues a command; it leaves at the next `read` or `flush`.
    pub fn send(&mut self, args: &[impl AsRef<[u8]>]) {
        encode_command(&mut self.unsent, args);
    }

    #[track_caller]
    pub fn flush(&mut self) {
        self.try_flush().expect("writing to the server");
    }

    #[track_caller]
    pub fn read(&mut self) -> Reply {
        self.try_read().expect("reading from the server")
    }

    /// Sends every command, then reads every reply.
    #[track_caller]
    pub fn pipeline<A: AsRef<[u8]>>(&mut self, commands: &[impl AsRef<[A]>]) -> Vec<Reply> {
        commands.iter().for_each(|command| self.send(command.as_ref()));
        commands.iter().map(|_| self.read()).collect()
    }

    /// Pipelines commands of which none may answer with an error.
    #[track_caller]
    pub fn must_all(&mut self, commands: &[Command]) {
        for (command, reply) in commands.iter().zip(self.pipeline(commands)) {
            assert_succeeded(command, &reply);
        }
    }

    /// Writes bytes that are already RESP, at once.
    #[track_caller]
    pub fn write_raw(&mut self, bytes: &[u8]) {
        self.flush();
        self.input.get_mut().write_all(bytes).expect("writing to the server");
    }

    #[track_caller]
    pub fn wait_for_recoding(&mut self) {
        crate::wait_until("no key is being recoded", || {
            self.info_number("shardpack", "shardpack_recoding_keys") == 0
        });
    }

    /// Whether the server's own hashes have them.
    pub fn has_field_ttls(&mut self) -> bool {
        self.line("HTTL nothing FIELDS 1 f").error().is_none()
    }

    #[track_caller]
    pub fn info_field(&mut self, section: &str, name: &str) -> String {
        let info = self.must(&["INFO", section]);
        field_of(&info, name).unwrap_or_else(|| panic!("INFO {section} has no {name}")).to_owned()
    }

    #[track_caller]
    pub fn info_number(&mut self, section: &str, name: &str) -> i64 {
        self.info_field(section, name).parse().expect("an integer")
    }

    fn try_flush(&mut self) -> io::Result<()> {
        self.input.get_mut().write_all(&self.unsent)?;
        self.unsent.clear();
        Ok(())
    }

    fn try_read(&mut self) -> io::Result<Reply> {
        self.try_flush()?;
        Reply::read(&mut self.input)
    }
}

#[track_caller]
fn assert_succeeded(args: &[impl AsRef<[u8]>], reply: &Reply) {
    if let Some(error) = reply.error() {
        panic!("{:?} failed: {error}", Reply::Array(args.iter().map(Reply::bulk).collect()));
    }
}

pub(crate) fn field_of<'a>(info: &'a Reply, name: &str) -> Option<&'a str> {
    info.text().lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
}

/// A number in `INFO shardpack`, by its name after `shardpack_`.
#[track_caller]
pub fn figure(client: &mut Client, name: &str) -> i64 {
    client.info_number("shardpack", &format!("shardpack_{name}"))
}
