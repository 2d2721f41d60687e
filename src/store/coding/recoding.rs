//! The walk over a table that gives its older rows the codings of the latest review.

use std::ops::Range;

use super::codebook::{Codebook, MAX_SYMBOLS_TEXT_BYTES, RecodingRules};
use super::documents;
use crate::store::engine::{Cell, CodedCell, PLAIN, Rows, Table};
use crate::store::text::Scratch;

/// A slice ends after so many written bytes, or with its batch of shards.
const SLICE_BYTES: usize = 24 << 10;
/// So many of a batch's rows tell what recoding it would save.
const TRIED_ROWS: usize = 32;
/// The batches that keep retired symbols may add this share to the coded texts.
const TOLERATED_LOSS: f32 = 0.04;

#[derive(Clone, Copy)]
pub struct Recoding {
    /// The rows from this rank on are still to be looked at.
    next: usize,
    rules: RecodingRules,
    /// The bytes that may still be lost by sparing batches.
    allowance: f32,
}

impl Recoding {
    pub fn new(rules: RecodingRules) -> Recoding {
        Recoding { next: 0, rules, allowance: 0.0 }
    }

    pub fn is_done_with(&self, table: &Table) -> bool {
        self.next >= table.len()
    }

    /// Takes note that rows have left the table, and may have moved later ones below the walk's place.
    pub fn note_removal(&mut self, rows: usize, first_rank: usize) {
        self.next -= rows.min(self.next.saturating_sub(first_rank));
    }

    /// Does a slice of the work.
    pub fn advance(&mut self, table: &mut Table, codebook: &mut Codebook) {
        // The batch may start a shard early, to fill that one up.
        let (batch, mut codings) = (table.batch_around(self.next), 0);
        let ahead = self.next..batch.end;
        table.count_codings(ahead.clone(), |coding, _| codings |= 1 << coding);
        // A huge value is alone in its batch, and is never coded.
        let is_huge = batch.len() == 1
            && table.coded_at(self.next).is_some_and(|coded| coded.value.text().len() > documents::MAX_BYTES);
        if is_huge || codings & !self.rules.staying == 0 || self.spares(table, codebook, ahead, codings) {
            self.next = batch.end;
        } else {
            self.recode(table, codebook, batch);
        }
    }

    /// Whether a batch with these codings keeps its retired symbols. Where texts drift along a table, as places do by
    /// country, the symbols that were trained on a stretch suit it as well as the new ones do, or better.
    fn spares(&mut self, table: &Table, codebook: &Codebook, batch: Range<usize>, codings: u64) -> bool {
        let RecodingRules { staying, retired } = self.rules;
        let Some((new_coding, symbols)) = codebook.current_symbols() else { return false };
        let leaving = codings & !staying & !(1 << PLAIN);
        // Shards of two codings are slower, and the last batch keeps the new symbols in use.
        let is_unmixed = leaving.is_power_of_two() && codings >> new_coding & 1 == 0;
        if leaving & retired == 0 || !is_unmixed || batch.end == table.len() {
            return false;
        }
        let (mut text, mut codes, mut old_bytes, mut new_bytes) = (Scratch::new(), Scratch::new(), 0, 0);
        let step = batch.len().div_ceil(TRIED_ROWS);
        let tried = batch.step_by(step).filter_map(|rank| table.coded_at(rank));
        for coded in tried.filter(|coded| staying >> coded.coding & 1 == 0) {
            let text = codebook.decode(coded, &mut text).text();
            if text.len() <= MAX_SYMBOLS_TEXT_BYTES {
                codes.clear();
                symbols.encode(text, &mut codes);
                (old_bytes, new_bytes) = (old_bytes + coded.value.text().len(), new_bytes + codes.len());
            }
        }
        let [old_bytes, new_bytes] = [old_bytes, new_bytes].map(|bytes| (bytes * step) as f32);
        self.allowance += TOLERATED_LOSS * new_bytes;
        let is_spared = old_bytes - new_bytes <= self.allowance;
        self.allowance -= if is_spared { old_bytes - new_bytes } else { 0.0 };
        is_spared
    }

    /// Recodes the batch's rows from the walk's place on, into full shards.
    fn recode(&mut self, table: &mut Table, codebook: &mut Codebook, batch: Range<usize>) {
        let (mut rows, mut text, mut scratch) = (Rows::default(), Scratch::new(), Scratch::new());
        let (mut rank, mut spent_bytes) = (batch.start, 0);
        let (mut released, mut has_changed) = (Vec::with_capacity(batch.len()), false);
        table.visit(batch.clone(), |key, coded| {
            let mut coded: CodedCell = coded;
            if rank == self.next && spent_bytes < SLICE_BYTES {
                self.next += 1;
                if self.rules.staying >> coded.coding & 1 == 0 {
                    let value = codebook.decode(coded, &mut text);
                    spent_bytes += value.text().len();
                    let new = match codebook.pack(value, true, &mut scratch) {
                        Some((coding, packed)) => {
                            CodedCell { value: packed.value(&scratch), coding, ..coded }
                        }
                        None => CodedCell::plain(Cell { value, deadline: coded.deadline }),
                    };
                    released.push(coded.coding);
                    has_changed |= new.coding != coded.coding;
                    coded = new;
                }
            }
            rows.push_coded(key, coded);
            rank += 1;
        });
        if has_changed {
            table.replace_batch(batch, &rows);
        }
        released.chunk_by(|left, right| left == right).for_each(|run| codebook.release(run[0], run.len()));
    }
}
