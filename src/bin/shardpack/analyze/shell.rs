//! Commands for people to paste: into any POSIX shell, and against the server that was analyzed.

use crate::names::escaped;
use crate::options::{PASSWORD_VARIABLE, Server};
use crate::server::address;

/// A name, and the option that it is the value of.
pub type Argument<'a> = (Option<&'a str>, &'a [u8]);

pub struct Printer {
    /// The options that lead to the server, less the password.
    connection: String,
    /// Whether a password was given in a way that a pasted command would not inherit.
    pub lacks_password: bool,
}

/// Inside single quotes no shell expands anything, not even `!`.
fn quoted(text: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b":_-./@".contains(&byte);
    if !text.is_empty() && text.bytes().all(is_plain) {
        text.into()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}

fn option(name: &str, value: &str) -> String {
    format!(" {name}{}{}", if value.starts_with('-') { '=' } else { ' ' }, quoted(value))
}

impl Printer {
    pub fn new(server: &Server) -> Printer {
        let url = server.url.as_deref();
        let mut connection =
            url.and_then(address::without_password).map_or(String::new(), |url| option("--url", &url));
        for (name, path) in
            [("--cacert", &server.cacert), ("--cert", &server.cert), ("--cert-key", &server.cert_key)]
        {
            connection.extend(path.as_ref().map(|path| option(name, &path.to_string_lossy())));
        }
        let is_inherited = std::env::var_os(PASSWORD_VARIABLE).is_some()
            || url.and_then(address::inherited_password).is_some();
        Printer { connection, lacks_password: !is_inherited && !address::passwords(server).is_empty() }
    }

    /// A name without an option must not start with `-`. `more` is plain words, each after a space.
    pub fn command(&self, subcommand: &str, names: &[Argument], more: &str) -> String {
        // No argument can hold a NUL, and terminals alter or act on the other bytes outside printable ASCII.
        let needs_escapes =
            names.iter().flat_map(|(_, name)| *name).any(|byte| !(b' '..=b'~').contains(byte));
        let word = |&(flag, name): &Argument| {
            let text = if needs_escapes { escaped(name) } else { String::from_utf8_lossy(name).into() };
            flag.map_or_else(|| format!(" {}", quoted(&text)), |flag| option(flag, &text))
        };
        let (names, escapes) =
            (names.iter().map(word).collect::<String>(), if needs_escapes { " --escaped" } else { "" });
        format!("shardpack {subcommand}{names}{more}{escapes}{}", self.connection)
    }
}
