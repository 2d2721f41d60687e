//! A server program to measure on, and what it says of itself.

use std::path::{Path, PathBuf};

use testkit::{Builder, Server};

#[derive(Clone)]
pub struct Program {
    /// `None` for `REDIS_SERVER`, or else `redis-server`.
    path: Option<PathBuf>,
    /// As in "Redis 8.2".
    pub name: String,
    /// As in "Redis 8.2.3 with jemalloc-5.3.0".
    pub description: String,
    commands: Vec<String>,
}

impl Program {
    /// Starts it once, to ask.
    pub fn at(path: Option<&Path>) -> Self {
        let server = builder(path).start();
        let mut client = server.client();
        let allocator = client.info_field("memory", "mem_allocator");
        let hello = client.must(&["HELLO"]);
        let [product, version] =
            ["server", "version"].map(|field| hello.get(field).expect("a HELLO field").text());
        let product = product[..1].to_uppercase() + &product[1..];
        let release = version.rsplit_once('.').map_or(version, |(release, _)| release);
        let commands = client.must(&["COMMAND", "LIST"]);
        Self {
            path: path.map(PathBuf::from),
            name: format!("{product} {release}"),
            description: format!("{product} {version} with {allocator}"),
            commands: commands.array().iter().map(|name| name.text().to_uppercase()).collect(),
        }
    }

    /// A server without any module.
    pub fn builder(&self) -> Builder {
        builder(self.path.as_deref())
    }

    /// Redis 7.2 brought both this command and what folding needs.
    pub fn can_fold(&self) -> bool {
        self.has_command("WAITAOF")
    }

    pub fn has_command(&self, name: &str) -> bool {
        self.commands.iter().any(|command| command == name)
    }
}

fn builder(path: Option<&Path>) -> Builder {
    path.into_iter().fold(Server::builder().without_module(), Builder::program)
}
