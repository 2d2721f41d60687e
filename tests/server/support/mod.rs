//! What the tests share, beyond the servers and the client of `testkit`.

pub mod oracle;
pub mod samples;
pub mod scanning;
