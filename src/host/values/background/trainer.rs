//! The one thread that trains dictionaries. A job owns its sample, and never touches a key or the server.

use std::sync::OnceLock;
use std::sync::mpsc::{self, Sender};

use crate::host::api::counters::TRAININGS;
use crate::host::api::{guarded, log_warning, yield_to_the_server};
use crate::store::coding::Job;

/// The upkeep has only a few keys in hand at a time, which bounds the queue.
pub fn submit(job: Job) {
    static JOBS: OnceLock<Sender<Job>> = OnceLock::new();
    // Without the thread the job is dropped, and its key goes on as it is.
    let _ = JOBS.get_or_init(start).send(job);
}

fn start() -> Sender<Job> {
    let (sender, jobs) = mpsc::channel::<Job>();
    let serve = move || {
        yield_to_the_server();
        while let Ok(first) = jobs.recv() {
            for job in [first].into_iter().chain(jobs.try_iter()) {
                guarded(|| job.run());
                TRAININGS.add(1);
            }
            Job::rest();
        }
    };
    if let Err(error) = std::thread::Builder::new().name("shardpack-train".into()).spawn(serve) {
        log_warning(&format!("cannot start the thread that trains dictionaries: {error}"));
    }
    sender
}
