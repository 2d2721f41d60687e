//! A server process on loopback that lives as long as its handle.

use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use tempfile::TempDir;

use crate::Client;
use crate::client::field_of;

const DEADLINE: Duration = Duration::from_secs(60);
const PORT_ATTEMPTS: usize = 10;
const SHOWN_LOG_LINES: usize = 120;

/// Polls until `condition` holds, and panics if it never does.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < DEADLINE, "timed out waiting until {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

/// `SHARDPACK_MODULE`, or else the library that cargo built along with the running executable.
pub fn module_path() -> PathBuf {
    if let Some(path) = env::var_os("SHARDPACK_MODULE") {
        return path.into();
    }
    let name = format!("{}shardpack{}", env::consts::DLL_PREFIX, env::consts::DLL_SUFFIX);
    let executable = env::current_exe().expect("the path of this executable");
    let mut candidates = executable.ancestors().skip(1).take(2).map(|dir| dir.join(&name));
    candidates.find(|path| path.exists()).expect("the module is not built: set SHARDPACK_MODULE")
}

/// Redis 7.2 brought both what folding needs and `WAITAOF`.
pub fn server_can_fold() -> bool {
    static CAN: LazyLock<bool> = LazyLock::new(|| {
        Server::builder().without_module().start().client().line("WAITAOF 0 0 0").error().is_none()
    });
    *CAN
}

#[derive(Clone)]
pub struct Builder {
    program: PathBuf,
    wrapper: Vec<String>,
    configs: Vec<(String, String)>,
    with_shardpack: bool,
    /// Valkey's, such as that each key is looked for in its own slot. An optimized build, as for benchmarks, goes without.
    with_debug_assertions: bool,
    other_modules: Vec<PathBuf>,
}

impl Builder {
    /// Runs this server in place of `REDIS_SERVER`.
    pub fn program(mut self, path: impl AsRef<Path>) -> Builder {
        self.program = path.as_ref().into();
        self
    }

    /// Has a program such as Valgrind, with these arguments, run the server in its own process and directory.
    pub fn under(mut self, wrapper: &[&str]) -> Builder {
        self.wrapper = wrapper.iter().map(|word| word.to_string()).collect();
        self
    }

    /// Adds a line to the configuration file. The value goes in unquoted, so it may be several words.
    pub fn config(mut self, name: &str, value: impl ToString) -> Builder {
        self.configs.push((name.into(), value.to_string()));
        self
    }

    pub fn without_module(mut self) -> Builder {
        self.with_shardpack = false;
        self
    }

    pub fn without_debug_assertions(mut self) -> Builder {
        self.with_debug_assertions = false;
        self
    }

    /// Loads another module as well.
    pub fn load_module(mut self, path: impl AsRef<Path>) -> Builder {
        self.other_modules.push(path.as_ref().into());
        self
    }

    /// Returns once the server answers commands.
    pub fn start(self) -> Server {
        let dir = TempDir::with_prefix("shardpack-").expect("creating the server's directory");
        let mut server = Server { settings: self, dir, port: free_port(), process: None };
        server.launch();
        server
    }

    fn config_file(&self, dir: &Path, port: u16) -> String {
        // With `everysec`, a slow disk has the server put off writing to the AOF, and a kill then loses what it has answered.
        let mut text = format!(
            "bind 127.0.0.1\nport {port}\ndir {dir:?}\nsave \"\"\nappendfsync no\n\
             enable-debug-command yes\nenable-module-command yes\n"
        );
        if self.with_debug_assertions && self.program.ends_with("valkey-server") {
            text += "enable-debug-assert yes\n";
        }
        for module in self.with_shardpack.then(module_path).iter().chain(&self.other_modules) {
            let module = module.canonicalize().unwrap_or_else(|error| panic!("{module:?}: {error}"));
            text += &format!("loadmodule {module:?}\n");
        }
        for (name, value) in &self.configs {
            text += &format!("{name} {}\n", if value.is_empty() { "\"\"" } else { value });
        }
        text
    }
}

/// Unless the builder names one, the binary is `REDIS_SERVER`, or else `redis-server`. Dropping the handle
/// checks that the server is alive and that the module caught no panic, then kills it and removes its directory.
pub struct Server {
    settings: Builder,
    dir: TempDir,
    port: u16,
    process: Option<Child>,
}

impl Server {
    pub fn builder() -> Builder {
        let program = env::var_os("REDIS_SERVER").filter(|path| !path.is_empty());
        let program = program.unwrap_or("redis-server".into()).into();
        Builder {
            program,
            wrapper: Vec::new(),
            configs: Vec::new(),
            with_shardpack: true,
            with_debug_assertions: cfg!(debug_assertions),
            other_modules: Vec::new(),
        }
    }

    pub fn start() -> Server {
        Server::builder().start()
    }

    pub fn client(&self) -> Client {
        Client::connect(self.port).expect("connecting to the server")
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    pub fn pid(&self) -> u32 {
        self.process.as_ref().expect("a running server").id()
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.log_path()).unwrap_or_default()).into()
    }

    /// Sends SIGKILL, so nothing is saved on the way out.
    pub fn kill(&mut self) {
        let fault = self.fault();
        self.end_process();
        if let Some(fault) = fault {
            panic!("{fault}");
        }
    }

    /// Asks the server to save and exit, and checks that it does so cleanly.
    pub fn shut_down(&mut self) {
        assert!(self.client().try_call(&["SHUTDOWN", "SAVE"]).is_err(), "the server refused to shut down");
        let status = self.process.take().expect("a running server").wait().expect("its exit status");
        assert!(status.success(), "{status}");
    }

    /// Kills the server if it runs and starts it on the same files. The port changes only if it was taken.
    pub fn restart(&mut self) {
        self.kill();
        self.launch();
    }

    fn end_process(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _ = process.kill();
            let _ = process.wait();
        }
    }

    fn log_path(&self) -> PathBuf {
        self.dir().join("server.log")
    }

    fn launch(&mut self) {
        for _ in 0..PORT_ATTEMPTS {
            let log_start = self.log().len();
            if self.spawn() {
                return;
            }
            assert!(self.log()[log_start..].contains("already in use"), "the server did not start");
            self.port = free_port();
        }
        panic!("found no free port");
    }

    /// Whether the server came up. Its own log is the witness: whatever answers on the port may be another.
    fn spawn(&mut self) -> bool {
        let config = self.dir().join("server.conf");
        fs::write(&config, self.settings.config_file(self.dir(), self.port)).expect("writing the config");
        let log_start = self.log().len();
        let log = fs::File::options().create(true).append(true).open(self.log_path()).expect("the log");
        let binary = &self.settings.program;
        let mut command = Command::new(binary);
        if let [wrapper, arguments @ ..] = &self.settings.wrapper[..] {
            command = Command::new(wrapper);
            command.args(arguments).arg(binary).current_dir(self.dir());
        }
        let process = command
            .arg(config)
            .stdin(Stdio::null())
            .stderr(log.try_clone().expect("the log"))
            .stdout(log)
            .spawn()
            .unwrap_or_else(|error| panic!("cannot run {binary:?} (set REDIS_SERVER): {error}"));
        self.process = Some(process);
        wait_until("the server starts", || {
            self.process.take_if(|process| !matches!(process.try_wait(), Ok(None)));
            self.process.is_none() || self.log()[log_start..].to_lowercase().contains("ready to accept")
        });
        self.process.is_some()
    }

    fn fault(&self) -> Option<String> {
        if self.process.is_none() || !self.settings.with_shardpack || thread::panicking() {
            return None;
        }
        match Client::connect(self.port).and_then(|mut client| client.try_call(&["INFO", "shardpack"])) {
            Err(error) => Some(format!("the server died: {error}")),
            Ok(info) if info.error().is_none() && field_of(&info, "shardpack_panics") == Some("0") => None,
            Ok(info) => Some(format!("expected shardpack_panics:0 in {info:?}")),
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let fault = self.fault();
        self.end_process();
        if fault.is_some() || thread::panicking() {
            let log = self.log();
            let mut lines: Vec<_> = log.lines().collect();
            // A crash report says what matters first; any other log says it last.
            let crash = lines.iter().position(|line| line.contains("BUG REPORT START"));
            lines.truncate(crash.map_or(lines.len(), |start| start + SHOWN_LOG_LINES / 2));
            lines.drain(..lines.len().saturating_sub(SHOWN_LOG_LINES));
            eprintln!("--- log of the server on port {} ---\n{}", self.port, lines.join("\n"));
        }
        if let Some(fault) = fault {
            panic!("{fault}");
        }
    }
}

/// A loopback port that was free a moment ago.
pub fn free_port() -> u16 {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).expect("binding to loopback");
    listener.local_addr().expect("the bound address").port()
}
