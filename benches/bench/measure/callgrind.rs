//! A server under Valgrind's callgrind, which counts the instructions of all its threads.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use testkit::Server;

use super::batch::Batch;
use super::program::Program;

/// Each question costs the server some tens of thousands of instructions.
const RECODING_POLL_TIME: Duration = Duration::from_millis(300);

pub fn is_installed() -> bool {
    Command::new("valgrind").arg("--version").output().is_ok()
}

pub struct Callgrind(Server);

impl Callgrind {
    pub fn start(program: &Program, module: &Path) -> Callgrind {
        // The server runs some fifty times slower, and its timer would count that much more.
        let builder = program.builder().load_module(module).config("hz", 1).config("latency-tracking", "no");
        let wrapper = ["valgrind", "--quiet", "--tool=callgrind", "--callgrind-out-file=counts"];
        Callgrind(builder.config("slowlog-log-slower-than", -1).under(&wrapper).start())
    }

    /// With the reviews and the recoding that the batch leaves behind.
    pub fn instructions_per_command(&self, batch: &Batch) -> f64 {
        let mut client = self.0.client();
        self.take_count();
        batch.whole().send(self.0.port());
        while client.info_number("shardpack", "shardpack_recoding_keys") > 0 {
            std::thread::sleep(RECODING_POLL_TIME);
        }
        self.take_count() / batch.commands() as f64
    }

    /// The instructions since the last call.
    fn take_count(&self) -> f64 {
        let dump = Command::new("vgdb").args([&format!("--pid={}", self.0.pid()), "dump"]).output();
        assert!(
            dump.expect("vgdb, which comes with Valgrind").status.success(),
            "callgrind dumps its counts"
        );
        let dumps = (1..).map(|number| self.0.dir().join(format!("counts.{number}")));
        let counts = fs::read_to_string(dumps.take_while(|path| path.exists()).last().expect("a dump"));
        let total = |line: &str| line.strip_prefix("totals: ")?.parse().ok();
        counts.expect("a readable dump").lines().find_map(total).expect("a total")
    }
}
