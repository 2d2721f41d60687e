//! ACL users, TLS, and keeping passwords out of the output.

use std::process::Command;

use testkit::{Server, free_port, words};

use crate::{command, printed, url_of};

#[test]
fn a_read_only_user_can_analyze_and_no_password_is_shown() {
    let server = Server::builder().without_module().start();
    let lines = [
        "SELECT 2",
        "MSET p:1 a p:2 b",
        "ACL SETUSER ann on >s3cret/@ ~* +@read +@connection -@dangerous",
        "ACL SETUSER default off",
    ];
    server.client().must_all(&lines.map(words));
    let url = |login: &str| format!("{}/2", url_of(&server).replace("://", &format!("://{login}@")));
    let by_variable = command(&url("ann"), "analyze").env("SHARDPACK_PASSWORD", "s3cret/@").output().unwrap();
    for output in [by_variable, command(&url("ann:s3cret%2F%40"), "analyze").output().unwrap()] {
        assert!(output.status.success() && printed(&output).contains("p:*"), "{}", printed(&output));
    }
    for (url, line) in [
        (url("ann:s3cret-wrong"), "analyze --json"),
        (url("ann:s3cret/@"), "analyze"),
        (url("ann:s3cret").replace("redis", "http"), "analyze"),
        (url("ann"), "analyze redis://ann:s3cret@127.0.0.1"),
        (url("ann"), "analyze --pasword=s3cret"),
    ] {
        let output = command(&url, line).output().unwrap();
        assert!(!output.status.success() && !printed(&output).contains("s3cret"), "{}", printed(&output));
    }
    let help =
        command("", "import --help").env("SHARDPACK_URL", "redis://:s3cret@127.0.0.1").output().unwrap();
    assert!(printed(&help).contains("--split-digits") && !printed(&help).contains("s3cret"));
}

#[test]
fn tls_checks_both_sides() {
    let server = Server::start();
    let mut client = server.client();
    // A server built without TLS may list the settings all the same.
    if !std::fs::read_to_string(format!("/proc/{}/maps", server.pid()))
        .is_ok_and(|maps| maps.contains("libssl"))
    {
        return eprintln!("skipped: this server has no TLS");
    }
    let new_key = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    let leaf =
        "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    for line in [
        format!("{new_key} -subj /CN=ca -keyout ca.key -out ca.pem"),
        format!("{new_key} -subj /CN=leaf -keyout leaf.key -out leaf.pem {leaf}"),
    ] {
        let output =
            Command::new("openssl").args(line.split(' ')).current_dir(server.dir()).output().unwrap();
        assert!(output.status.success(), "{}", printed(&output));
    }
    let port = free_port();
    let settings = format!(
        "CONFIG SET tls-cert-file leaf.pem tls-key-file leaf.key tls-ca-cert-file ca.pem tls-port {port}"
    );
    client.must_all(&[words(&settings), words("SET p1 a")]);
    let succeeds = |flags: &str| {
        let mut command =
            command(&format!("rediss://127.0.0.1:{port}"), &format!("import d --strings p {flags}"));
        command.current_dir(server.dir()).output().unwrap().status.success()
    };
    assert!(!succeeds("--cacert ca.pem") && !succeeds("--cert leaf.pem --cert-key leaf.key"));
    assert!(succeeds("--cacert ca.pem --cert leaf.pem --cert-key leaf.key"));
    client.expect(&[("SHARD.HGET d 1", "a")]);
}
