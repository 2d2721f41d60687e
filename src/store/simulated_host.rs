//! Upkeep as the server does it, for model tests and fuzzers: a slice at a time, between writes, with plans that come late.

use super::coding::{IS_SIMULATED, Job, Upkeep, Urgency};
use super::hash::Hash;
use super::list::List;

/// While there is one, writes on this thread leave their upkeep to it.
pub struct SimulatedHost {
    jobs: Vec<Job>,
    rng: fastrand::Rng,
}

impl SimulatedHost {
    pub fn start(seed: u64) -> SimulatedHost {
        IS_SIMULATED.set(true);
        SimulatedHost { jobs: Vec::new(), rng: fastrand::Rng::with_seed(seed) }
    }

    /// Call it between operations. Mostly it does nothing.
    pub fn tend_at_random(&mut self, value: &mut impl Upkeep) {
        match self.rng.u32(..64) {
            ..4 if value.urgency() != Urgency::None => _ = value.tend(&mut |job| self.jobs.push(job)),
            4 => self.jobs.drain(..).for_each(Job::run),
            _ => {}
        }
    }

    /// Does all that is left, as an idle server would.
    pub fn settle(&mut self, value: &mut impl Upkeep) {
        self.jobs.drain(..).for_each(Job::run);
        value.settle();
    }
}

impl Drop for SimulatedHost {
    fn drop(&mut self) {
        IS_SIMULATED.set(false);
    }
}

impl Upkeep for Hash {
    fn urgency(&self) -> Urgency {
        self.values().urgency()
    }

    fn tend(&mut self, submit: &mut dyn FnMut(Job)) -> bool {
        self.values_mut().tend(submit)
    }
}

impl Upkeep for List {
    fn urgency(&self) -> Urgency {
        self.values().urgency()
    }

    fn tend(&mut self, submit: &mut dyn FnMut(Job)) -> bool {
        self.values_mut().tend(submit)
    }
}
