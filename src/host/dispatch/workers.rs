//! A bounded pool of threads for long read-only work, so that the server goes on serving meanwhile.
//!
//! A job owns snapshots of what it reads and never touches the server, so nothing that happens to the
//! keys can disturb it. Its client is blocked until the job's answer runs on the main thread.

use std::cell::Cell;
use std::collections::VecDeque;
use std::ffi::{c_int, c_void};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use redis_module::raw::{self, RedisModuleBlockedClient, RedisModuleCtx, RedisModuleString};

use super::call::{Call, INTERNAL_ERROR};
use crate::host::api::counters::{JOBS_PENDING, JOBS_STARTED};
use crate::host::api::{
    Context, Error, Outcome, Reply, Setting, guarded, pipelines_survive_blocking, yield_to_the_server,
};
use crate::store::packed::SharedWork;

/// A job blocks its client where the built-in would not, so it must be safe in any pipeline.
pub static WORKER_THREADS: Setting =
    Setting::new("worker-threads", 2, 0..=64).zero_unless(pipelines_survive_blocking);
pub static MAX_QUEUED_JOBS: Setting = Setting::new("max-queued-jobs", 1024, 1..=1 << 20);

/// Shorter work is not worth two thread switches.
const MAX_INLINE_NANOS: u64 = 1_000_000;

type Answer = Box<dyn FnOnce(&mut Reply) -> Outcome + Send>;

struct BlockedClient(*mut RedisModuleBlockedClient);

// SAFETY: the API is made for a blocked client to be timed and unblocked from any one thread.
unsafe impl Send for BlockedClient {}

impl BlockedClient {
    /// Runs `work` on the command's clock, which the slow log and `commandstats` read.
    fn timed<R>(&self, work: impl FnOnce() -> R) -> R {
        // SAFETY: the handle lives until `unblock`, and only this thread runs its clock.
        unsafe { api!(RedisModule_BlockedClientMeasureTimeStart)(self.0) };
        let result = work();
        // SAFETY: as above.
        unsafe { api!(RedisModule_BlockedClientMeasureTimeEnd)(self.0) };
        result
    }

    /// Every blocked client needs this once, even one that has disconnected.
    fn unblock(self, answer: Answer) {
        JOBS_PENDING.add(-1);
        // SAFETY: the handle lives until this call, after which `free_answer` gets the box.
        unsafe { api!(RedisModule_UnblockClient)(self.0, Box::into_raw(Box::new(Some(answer))).cast()) };
    }
}

struct Job {
    client: BlockedClient,
    work: Box<dyn FnOnce() -> Answer + Send>,
}

struct Pool {
    queue: VecDeque<Job>,
    /// Parts of running jobs, for threads that have nothing else to do.
    shared_work: Vec<SharedWork>,
    threads: u64,
    running: u64,
}

impl Pool {
    /// Has a thread ready for each job, each share of one, and for so many `more`, as far as the setting allows.
    fn staff(&mut self, more: usize) -> std::io::Result<()> {
        let wanted = self.running + (self.queue.len() + self.shared_work.len() + more) as u64;
        while self.threads < wanted.min(WORKER_THREADS.get()) {
            std::thread::Builder::new().name("shardpack".into()).spawn(serve)?;
            self.threads += 1;
        }
        Ok(())
    }
}

thread_local! {
    static IS_WORKER: Cell<bool> = const { Cell::new(false) };
}

static POOL: Mutex<Pool> =
    Mutex::new(Pool { queue: VecDeque::new(), shared_work: Vec::new(), threads: 0, running: 0 });
static WORK_ARRIVED: Condvar = Condvar::new();

fn pool() -> MutexGuard<'static, Pool> {
    POOL.lock().unwrap_or_else(PoisonError::into_inner)
}

fn failure(error: Error) -> Answer {
    Box::new(|_| Err(error))
}

fn serve() {
    yield_to_the_server();
    IS_WORKER.set(true);
    let mut state = pool();
    loop {
        // The setting may have been lowered since this thread started.
        let may_run = state.running < WORKER_THREADS.get().max(1);
        if let Some(Job { client, work }) = state.queue.pop_front_if(|_| may_run) {
            state = run_unlocked(state, || {
                let answer = client.timed(|| guarded(work));
                client.unblock(answer.unwrap_or_else(|| failure(INTERNAL_ERROR)));
            });
        } else if let Some(work) = state.shared_work.pop_if(|_| may_run) {
            state = run_unlocked(state, || _ = guarded(move || work(&|| !pool().queue.is_empty())));
        } else {
            state = WORK_ARRIVED.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
    }
}

fn run_unlocked(mut state: MutexGuard<'static, Pool>, work: impl FnOnce()) -> MutexGuard<'static, Pool> {
    state.running += 1;
    drop(state);
    work();
    let mut state = pool();
    state.running -= 1;
    state
}

/// Has the workers that are idle join a job, until another arrives. The server's own thread gets no help, for it
/// would then wait for threads of a lower priority.
pub(crate) fn recruit_idle_workers(work: SharedWork) {
    if IS_WORKER.get() {
        let mut state = pool();
        let busy = state.running as usize + state.queue.len() + state.shared_work.len();
        let idle = (WORKER_THREADS.get() as usize).saturating_sub(busy);
        state.shared_work.extend(std::iter::repeat_n(work, idle));
        // The job does without any thread that cannot start.
        let _ = state.staff(0);
        WORK_ARRIVED.notify_all();
    }
}

impl Context<'_> {
    /// Whether work of about this many nanoseconds belongs on a worker.
    pub fn prefers_worker(self, nanos: u64) -> bool {
        // While a replica loads beside its old data, it takes commands and delivers no worker's answer.
        let is_loading = || self.has_any_flag(raw::REDISMODULE_CTX_FLAGS_ASYNC_LOADING);
        nanos > MAX_INLINE_NANOS
            && WORKER_THREADS.get() > 0
            && self.may_block()
            && !is_loading()
            && !self.is_tracking()
    }

    /// Blocks the client, runs `work` on a worker, and then has `answer` reply with its result. Only for a
    /// command that [`Context::prefers_worker`], and that does not reply by itself.
    pub fn hand_over<R: Send + 'static>(
        self,
        work: impl FnOnce() -> R + Send + 'static,
        answer: impl FnOnce(&mut Reply, R) -> Outcome + Send + 'static,
    ) -> Outcome {
        let work = Box::new(|| {
            let result = work();
            Box::new(|reply: &mut Reply| answer(reply, result)) as Answer
        });
        submit(self, work)
    }

    /// A caching client could be told of a write before it got our older reply, and keep that for ever.
    fn is_tracking(self) -> bool {
        self.connection(self.client_id()).is_some_and(|connection| connection.is_tracking)
    }
}

impl Call<'_> {
    /// As [`Context::hand_over`], or inline if `work`, which takes about `nanos`, does not belong on a worker.
    pub fn compute<R: Send + 'static>(
        &mut self,
        nanos: u64,
        work: impl FnOnce() -> R + Send + 'static,
        answer: impl FnOnce(&mut Reply, R) -> Outcome + Send + 'static,
    ) -> Outcome {
        if !self.context.prefers_worker(nanos) {
            return answer(&mut self.reply, work());
        }
        self.context.hand_over(work, answer)
    }
}

fn submit(context: Context, work: Box<dyn FnOnce() -> Answer + Send>) -> Outcome {
    let mut state = pool();
    if state.queue.len() as u64 >= MAX_QUEUED_JOBS.get() {
        return Err(MAX_QUEUED_JOBS.exceeded_by("the queue of long reads", "try again later"));
    }
    if let (Err(error), 0) = (state.staff(1), state.threads) {
        return Err(Error::because(format_args!("cannot start a worker thread: {error}")));
    }
    // SAFETY: the context is that of a command whose client may block, and the callbacks suit the API.
    let client = unsafe {
        let client =
            api!(RedisModule_BlockClient)(context.raw, Some(reply), Some(interrupted), Some(free_answer), 0);
        api!(RedisModule_SetDisconnectCallback)(client, Some(disconnected));
        BlockedClient(client)
    };
    JOBS_STARTED.add(1);
    JOBS_PENDING.add(1);
    state.queue.push_back(Job { client, work });
    WORK_ARRIVED.notify_one();
    Ok(())
}

unsafe extern "C" fn reply(ctx: *mut RedisModuleCtx, _: *mut *mut RedisModuleString, _: c_int) -> c_int {
    // SAFETY: this callback runs on the main thread, and its private data is the box from `unblock`.
    unsafe {
        let answer = &mut *api!(RedisModule_GetBlockedClientPrivateData)(ctx).cast::<Option<Answer>>();
        Call::run(ctx, |call| answer.take().ok_or(INTERNAL_ERROR)?(&mut call.reply));
    }
    raw::REDISMODULE_OK as c_int
}

/// There is no timeout, but `CLIENT UNBLOCK` ends a wait as if there were.
unsafe extern "C" fn interrupted(
    ctx: *mut RedisModuleCtx,
    _: *mut *mut RedisModuleString,
    _: c_int,
) -> c_int {
    // SAFETY: this callback runs on the main thread.
    unsafe { Call::run(ctx, |_| Err(Error::fixed("UNBLOCKED the command was interrupted"))) };
    raw::REDISMODULE_OK as c_int
}

unsafe extern "C" fn free_answer(_: *mut RedisModuleCtx, answer: *mut c_void) {
    // SAFETY: the server hands back the box from `unblock`, once.
    guarded(|| drop(unsafe { Box::from_raw(answer.cast::<Option<Answer>>()) }));
}

/// Skips the client's job if it is still waiting. A worker still gets it, to free the snapshots.
unsafe extern "C" fn disconnected(_: *mut RedisModuleCtx, client: *mut RedisModuleBlockedClient) {
    guarded(|| {
        if let Some(job) = pool().queue.iter_mut().find(|job| job.client.0 == client) {
            let unwanted = std::mem::replace(&mut job.work, Box::new(|| failure(INTERNAL_ERROR)));
            job.work = Box::new(|| {
                drop(unwanted);
                failure(INTERNAL_ERROR)
            });
        }
    });
}
