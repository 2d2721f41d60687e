//! What `SHARD.FOLDINFO` and `INFO` say of the kinds, and their memory.

use testkit::{Client, cmd, wait_until, words};

use super::{figure, fill, folding, wait_for_folded};

fn kinds(client: &mut Client) -> Vec<String> {
    let describe = |kind: &testkit::Reply| {
        ["pattern", "type", "keys"].map(|it| kind.get(it).unwrap().outline()).join(" ")
    };
    let mut kinds: Vec<_> = client.line("SHARD.FOLDINFO").array().iter().map(describe).collect();
    kinds.sort();
    kinds
}

#[test]
fn kinds_are_found_and_go_with_their_last_keys() {
    let Some(server) = folding().map(|it| it.start()) else { return };
    let mut client = server.client();
    let keys = fill(&mut client, 2000);
    wait_for_folded(&mut client, keys);
    client.wait_for_recoding();
    let expected = [
        "* mixed :2",
        "feed:* zset :2000",
        "photo:* string :2000",
        "sess:* string :2000",
        "user:* hash :2000",
        "user:*:logs list :2000",
    ];
    assert_eq!(kinds(&mut client), expected);
    let (bytes, saved) = (figure(&mut client, "folded_bytes"), figure(&mut client, "folded_bytes_saved"));
    assert!(bytes < 25 * keys as i64 && saved > 3 * bytes, "{bytes} bytes, {saved} saved");
    client.must_all(
        &(0..2000).map(|n| cmd!["DEL", format!("feed:{n}"), format!("user:{n}")]).collect::<Vec<_>>(),
    );
    assert_eq!(kinds(&mut client), [0, 2, 3, 5].map(|at| expected[at]));
    client.must(&words("FLUSHALL ASYNC"));
    assert_eq!((kinds(&mut client).len(), figure(&mut client, "folded_bytes")), (0, 0));
    wait_until("no name is left", || figure(&mut client, "fold_working_bytes") == 0);
}
