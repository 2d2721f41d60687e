//! A codebook, and the review that keeps it suited to its table.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use super::codebook::{Codebook, Learned};
use super::meter::{Meter, Sizes};
use super::plan::{Job, Plan, plan};
use super::recoding::Recoding;
use super::sample::Sample;
use super::{IS_ON, Urgency, documents};
use crate::store::engine::{Cell, CodedCell, Coding, Table};
use crate::store::memory::size_class;
use crate::store::text::Scratch;

#[derive(Default)]
enum Phase {
    Resting,
    #[default]
    Due,
    Sampling(Box<Sample>),
    Planning(Arc<OnceLock<Plan>>),
    Recoding(Recoding),
}

#[derive(Default)]
pub struct Coder {
    pub codebook: Codebook,
    meter: Meter,
    phase: Phase,
    /// Long texts are left plain during a review, which may bring a dictionary, and are compressed after it.
    has_put_off_texts: bool,
}

impl Clone for Coder {
    /// A review that has no plan yet starts again.
    fn clone(&self) -> Coder {
        let phase = match self.phase {
            Phase::Resting => Phase::Resting,
            Phase::Recoding(recoding) => Phase::Recoding(recoding),
            _ => Phase::Due,
        };
        Coder { codebook: self.codebook.clone(), phase, ..*self }
    }
}

impl Coder {
    /// A coder that has nothing to do until its table has grown well past so many rows.
    pub fn resting(rows: usize) -> Coder {
        let mut meter = Meter::default();
        meter.note_sample(Sizes { rows, ..Sizes::default() });
        Coder { phase: Phase::Resting, meter, ..Coder::default() }
    }

    /// A coder for a table that is still empty, and will have the rows that the sample is of.
    pub fn taught_by(sample: &Sample) -> Coder {
        let mut coder = Coder { phase: Phase::Resting, ..Coder::default() };
        coder.meter.note_sample(sample.table_sizes());
        coder.codebook.adopt(&plan(sample, &[]), false);
        coder
    }

    /// The form in which to keep a value. The caller must put it in the table.
    pub fn encode<'a>(&mut self, cell: Cell<'a>, scratch: &'a mut Scratch) -> CodedCell<'a> {
        if !IS_ON.load(Relaxed) {
            return CodedCell::plain(cell);
        }
        let may_compress = matches!(self.phase, Phase::Resting | Phase::Recoding(_));
        let coded = match self.codebook.pack(cell.value, may_compress, scratch) {
            Some((coding, packed)) => {
                CodedCell { value: packed.value(scratch), coding, deadline: cell.deadline }
            }
            None => {
                self.has_put_off_texts |=
                    !may_compress && cell.value.text().len() >= documents::MIN_BYTES_ALONE;
                CodedCell::plain(cell)
            }
        };
        self.meter.window.add(cell.value, coded.value);
        coded
    }

    /// Call it after each change to a table, which now has so many rows.
    pub fn watch(&mut self, rows: usize) {
        if matches!(self.phase, Phase::Resting)
            && self.meter.calls_for_review(rows, !self.codebook.is_blank())
            && IS_ON.load(Relaxed)
        {
            self.phase = Phase::Due;
        }
    }

    /// Takes note that so many rows have left the table, none of them before `first_rank`.
    pub fn note_removal(&mut self, coding: Coding, rows: usize, first_rank: usize) {
        self.codebook.release(coding, rows);
        if let Phase::Recoding(recoding) = &mut self.phase {
            recoding.note_removal(rows, first_rank);
        }
    }

    /// Asks for a review if the last one saw too little of a table that will grow no more. A dictionary is not
    /// worth the time.
    pub fn review_if_outgrown(&mut self, rows: usize) {
        if self.meter.is_outgrown_by(rows)
            && !self.codebook.current().any(|it| matches!(it, Learned::Dictionary(_)))
        {
            self.phase = Phase::Due;
        }
    }

    pub fn urgency(&self) -> Urgency {
        match self.phase {
            Phase::Resting => Urgency::None,
            Phase::Due if !self.meter.is_urgent() => Urgency::Soon,
            _ => Urgency::Now,
        }
    }

    /// As [`super::Upkeep::tend`].
    pub fn tend(&mut self, table: &mut Table, submit: &mut dyn FnMut(Job)) -> bool {
        self.phase = match std::mem::take(&mut self.phase) {
            Phase::Resting => Phase::Resting,
            Phase::Due => Phase::Sampling(Box::default()),
            Phase::Sampling(mut sample) => match sample.draw_some(table, &self.codebook) {
                false => Phase::Sampling(sample),
                true => {
                    self.meter.note_sample(sample.table_sizes());
                    let is_trained =
                        |it: &&Learned| matches!(it, Learned::Dictionary(_) | Learned::Symbols(_));
                    let (models, plan) =
                        (self.codebook.current().filter(is_trained).cloned().collect(), Arc::default());
                    submit(Job { sample: *sample, models, plan: Arc::clone(&plan) });
                    Phase::Planning(plan)
                }
            },
            Phase::Planning(awaited) => {
                let Some(plan) = awaited.get() else {
                    self.phase = Phase::Planning(awaited);
                    return false;
                };
                let rules = self.codebook.adopt(plan, std::mem::take(&mut self.has_put_off_texts));
                rules.map_or(Phase::Resting, |rules| Phase::Recoding(Recoding::new(rules)))
            }
            Phase::Recoding(mut recoding) if !recoding.is_done_with(table) => {
                recoding.advance(table, &mut self.codebook);
                Phase::Recoding(recoding)
            }
            Phase::Recoding(_) => {
                self.codebook.drop_unused();
                Phase::Resting
            }
        };
        // The table may have changed out of recognition meanwhile, and may never be written again.
        self.watch(table.len());
        true
    }

    pub fn heap_bytes(&self) -> usize {
        let sample = if let Phase::Sampling(it) = &self.phase {
            size_class(size_of::<Sample>()) + it.heap_bytes()
        } else {
            0
        };
        self.codebook.heap_bytes() + sample
    }
}
