//! Which server the options name. Each part of a URL is honoured or refused: one that was ignored would
//! send the tool to another database, or in as another user.

use std::collections::BTreeMap;
use std::path::PathBuf;

use redis::io::tcp::TcpSettings;
use redis::{Client, ClientTlsConfig, ConnectionInfo, IntoConnectionInfo, ProtocolVersion, TlsCertificates};
use url::Url;

use crate::failure::Result;
use crate::options::{Server, URL_VARIABLE};

const DEFAULT_URL: &str = "redis://127.0.0.1:6379";
const MALFORMED: &str = "--url is not of the form redis://host:port/db or rediss://host:port/db";

/// Errors never quote the URL: with a stray `?` or `#` in a password, any part may be a piece of it.
fn parse(text: &str) -> Result<ConnectionInfo> {
    let url = Url::parse(text).map_err(|_| MALFORMED)?;
    let is_socket = url.scheme().ends_with("unix");
    let has_tls = matches!(url.scheme(), "rediss" | "valkeys");
    if url.fragment().is_some_and(|fragment| !has_tls || fragment != "insecure") {
        return Err("--url can end in #insecure, for TLS, and in no other fragment".into());
    }
    if is_socket && url.port().is_some() {
        return Err("--url gives a port for a Unix socket".into());
    }
    let info = url.clone().into_connection_info().map_err(|_| MALFORMED)?;

    let mut parts = BTreeMap::new();
    let mut note = |part: &'static str, value: String| match parts.insert(part, value.clone()) {
        Some(earlier) if earlier != value => Err(format!("--url gives two values for the {part}")),
        _ => Ok(()),
    };
    let decoded = |text: &str| {
        let text = percent_encoding::percent_decode_str(text).decode_utf8();
        text.map(String::from).map_err(|_| MALFORMED)
    };
    if !is_socket && !url.path().trim_matches('/').is_empty() {
        note("database", info.redis_settings().db().to_string())?;
    }
    if !url.username().is_empty() {
        note("user", decoded(url.username())?)?;
    }
    if let Some(password) = url.password() {
        note("password", decoded(password)?)?;
    }
    for (name, value) in url.query_pairs() {
        match &*name {
            "db" => note("database", value.into())?,
            "user" | "username" => note("user", value.into())?,
            "pass" | "password" => note("password", value.into())?,
            // The client library has checked it, and the results are the same in either protocol.
            "protocol" => {}
            _ => return Err("--url has a query parameter other than db, user, password and protocol".into()),
        }
    }
    let db = parts.get("database").map_or(Ok(0), |db| db.parse::<u32>());
    let db = db.map_err(|_| "the database in --url is not a number")?;
    let login = info.redis_settings().clone().set_protocol(ProtocolVersion::RESP2).set_db(db.into());
    let login = parts.get("user").into_iter().fold(login, |login, user| login.set_username(user));
    let login = parts.get("password").into_iter().fold(login, |login, password| login.set_password(password));
    Ok(info.set_redis_settings(login))
}

pub fn password_in(url: &str) -> Option<String> {
    parse(url).ok()?.redis_settings().password().map(String::from)
}

pub fn without_password(url: &str) -> Option<String> {
    let mut url = Url::parse(url).ok()?;
    // It fails only for a URL that has no place for one.
    let _ = url.set_password(None);
    let mut query: Vec<_> = url.query_pairs().into_owned().collect();
    query.retain(|(name, _)| !name.starts_with("pass"));
    url.set_query(None);
    if !query.is_empty() {
        url.query_pairs_mut().extend_pairs(query);
    }
    Some(url.into())
}

/// The password in the URL of the environment, if that URL is otherwise this one, as in a printed command.
pub fn inherited_password(url: &str) -> Option<String> {
    let inherited = std::env::var(URL_VARIABLE).ok()?;
    password_in(&inherited).filter(|_| without_password(&inherited) == without_password(url))
}

/// All that were given. The first counts.
pub fn passwords(server: &Server) -> Vec<String> {
    let url = server.url.as_deref().unwrap_or(DEFAULT_URL);
    [server.password.clone(), password_in(url), inherited_password(url)].into_iter().flatten().collect()
}

pub fn settings(server: &Server) -> Result<ConnectionInfo> {
    let info = parse(server.url.as_deref().unwrap_or(DEFAULT_URL))?;
    let login = info.redis_settings().clone();
    // The library logs in only if it has a password, and would otherwise run as the default user.
    let for_named_user = login.username().filter(|user| *user != "default").map(|_| String::new());
    let password = passwords(server).into_iter().next().or(for_named_user);
    let login = password.iter().fold(login, |login, password| login.set_password(password));
    let info = info.set_redis_settings(login).set_tcp_settings(TcpSettings::default().set_nodelay(true));
    let read = |path: &Option<PathBuf>| {
        let read =
            |path: &PathBuf| std::fs::read(path).map_err(|error| format!("{}: {error}", path.display()));
        path.as_ref().map(read).transpose()
    };
    let identity = read(&server.cert)?.zip(read(&server.cert_key)?);
    let client_tls = identity.map(|(client_cert, client_key)| ClientTlsConfig { client_cert, client_key });
    // It fails only if there is a provider already.
    #[allow(deprecated, reason = "the other provider needs a long C build")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    match (client_tls, read(&server.cacert)?) {
        (None, None) => Ok(info),
        (client_tls, root_cert) => {
            Ok(Client::build_with_tls(info, TlsCertificates { client_tls, root_cert })?
                .get_connection_info()
                .clone())
        }
    }
}
