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
        (url("ann"), "analyze redis://127.0.0.1?password=s3cret"),
        (url("ann") + "?password=s3cret&other=1", "analyze"),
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

#[test]
fn each_part_of_a_url_is_honoured_or_refused() {
    let server = Server::builder().config("unixsocket", "socket").start();
    let mut client = server.client();
    let users = ["ACL SETUSER ann on >p@ss ~* +@all", "ACL SETUSER bob on nopass ~* +@read +@connection"];
    client.must_all(&users.map(words));
    client.must_all(&["SET p0 zero", "SELECT 4"].map(words));
    let expand = |url: &str| {
        let socket = server.dir().join("socket");
        url.replace("HOST", &format!("127.0.0.1:{}", server.port()))
            .replace("/PATH", socket.to_str().unwrap())
    };
    let mut import = |url| {
        client.must_all(&["FLUSHDB", "SET p4 four"].map(words));
        let output = command(&expand(url), "import d --strings p --delete").output().unwrap();
        (output.status.code(), client.line("SHARD.HGET d 4").outline())
    };
    for url in [
        "redis://HOST/4",
        "redis://HOST/?db=4",
        "redis://HOST?db=4&protocol=resp3",
        "valkey://HOST/4/?db=4",
        "redis://ann:p%40ss@HOST/4",
        "redis://HOST/4?username=ann&password=p%40ss",
        "unix:///PATH?db=4",
        "redis+unix:///PATH?db=4&user=ann&pass=p%40ss",
    ] {
        assert_eq!(import(url), (Some(0), "four".into()), "{url}");
    }
    for url in [
        "redis://HOST/0?db=4",
        "redis://HOST?db=4&db=0",
        "redis://HOST?db=",
        "redis://HOST?db=four",
        "redis://HOST?DB=4",
        "redis://HOST?database=4",
        "redis://HOST?ssl=true",
        "redis://HOST/#4",
        "redis://HOST/4#insecure",
        "redis://HOST/4/5",
        "redis://HOST/-4",
        "redis://HOST/99",
        "redis://HOST;db=4",
        "redis://ann@HOST/4",
        "redis://bob@HOST/4",
        "redis://HOST/4?user=bob",
        "redis://ann:p%40ss@HOST/4?user=bob",
        "unix:///PATH?select=4",
        "unix:///PATH#4",
        "redis+unix://ann:wrong@localhost/PATH?db=4",
        "redis-sentinel://HOST/4",
        "HOST",
    ] {
        assert_eq!(import(url), (Some(1), "nil".into()), "{url}");
    }
    client.expect(&[("SELECT 0", "OK"), ("KEYS *", "[p0]")]);
}
