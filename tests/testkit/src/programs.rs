//! What is in `tests/programs`: Python and JavaScript that use real client libraries, and a second module.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;

const PYTHON_PACKAGES: [&str; 3] = ["redis>=5", "rq>=2", "django>=4.2"];
const NODE_PACKAGES: [&str; 2] = ["redis@5", "bullmq@5"];

/// Each takes a URL and a number of items, and prints the same on any server that is right.
pub const APPLICATIONS: [(&str, &str); 3] = [
    ("Django", "tests/programs/shop.py"),
    ("BullMQ", "tests/programs/mail.js"),
    ("RQ", "tests/programs/jobs.py"),
];

pub struct Libraries(PathBuf);

fn output_of(command: &mut Command) -> Result<String, String> {
    let output = command.output().map_err(|error| format!("{command:?}: {error}"))?;
    let printed = |bytes| String::from_utf8_lossy(bytes).into_owned();
    output
        .status
        .success()
        .then(|| printed(&output.stdout))
        .ok_or_else(|| format!("{command:?}: {}", printed(&output.stderr)))
}

impl Libraries {
    /// Installs them under a folder, unless they are there.
    pub fn under(parent: &str) -> Result<Libraries, String> {
        static INSTALLING: Mutex<()> = Mutex::new(());
        let (_alone, folder) = (INSTALLING.lock(), Path::new(parent).join("clients"));
        let (marker, listed) = (folder.join("installed"), format!("{PYTHON_PACKAGES:?} {NODE_PACKAGES:?}"));
        if fs::read_to_string(&marker).ok().as_ref() != Some(&listed) {
            output_of(
                Command::new("python3")
                    .args(["-m", "pip", "install", "--upgrade", "--target"])
                    .arg(&folder)
                    .args(PYTHON_PACKAGES),
            )?;
            output_of(
                Command::new("npm")
                    .args(["install", "--no-save", "--no-audit", "--prefix"])
                    .arg(&folder)
                    .args(NODE_PACKAGES),
            )?;
            fs::write(marker, listed).map_err(|error| error.to_string())?;
        }
        Ok(Libraries(folder))
    }

    /// Gives a program the URL of the server on a port, and returns what it prints.
    #[track_caller]
    pub fn run(&self, program: &str, port: u16, more: &[&str]) -> String {
        let mut command = Command::new(if program.ends_with(".py") { "python3" } else { "node" });
        command.arg(program).arg(format!("redis://127.0.0.1:{port}")).args(more);
        command.env("PYTHONPATH", &self.0).env("NODE_PATH", self.0.join("node_modules"));
        output_of(&mut command).unwrap_or_else(|failure| panic!("{failure}"))
    }
}

/// Compiles `tests/programs/other_module.c` into a folder.
pub fn other_module(folder: &Path) -> PathBuf {
    let module = folder.join("other.so");
    let built = output_of(
        Command::new("cc").args(["-shared", "-fPIC", "tests/programs/other_module.c", "-o"]).arg(&module),
    );
    built.unwrap_or_else(|failure| panic!("{failure}"));
    module
}
