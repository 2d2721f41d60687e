//! The source or the target of a transfer: a form, and the type of its keys.

use crate::data::entry::{DataKind, Type};
use crate::data::form::{DataForm, Spread};
use crate::failure::Result;
use crate::server::keys;
use crate::server::link::Link;
use crate::server::request::Reply;

pub struct Side {
    pub form: DataForm,
    /// Of its keys; of the collection, where each entry is a string key.
    pub ty: Type,
}

impl Side {
    /// What `TYPE` says of each of its keys.
    pub fn type_name(&self) -> &'static str {
        if matches!(self.form.spread, Spread::Strings) { "string" } else { self.ty.name() }
    }

    /// Visits the keys that hold the collection, a page at a time.
    pub fn for_each_page(
        &self,
        link: &mut Link,
        mut visit: impl FnMut(&mut Link, Vec<Vec<u8>>) -> Result,
    ) -> Result {
        self.form.for_each_page(link, |link, mut keys| {
            keys.retain(|key| self.form.owns(key));
            let fitting =
                keys::with_types(link, keys)?.into_iter().filter(|(_, name)| name == self.type_name());
            visit(link, fitting.map(|(key, _)| key).collect()).map(|()| true)
        })
    }

    /// How much it holds, as [`super::tally::Tally::weight`] counts.
    pub fn weight(&self, link: &mut Link) -> Result<u64> {
        match self.ty.kind {
            _ if self.form.is_key_per_entry() => {
                let mut count = 0;
                self.for_each_page(link, |_, keys| {
                    count += keys.len() as u64;
                    Ok(())
                })?;
                Ok(count)
            }
            DataKind::Bytes => self.sum(link, &self.ty.command("BITCOUNT")),
            _ => self.sum(link, &self.ty.size_command()),
        }
    }

    /// How much it holds beyond this weight.
    pub fn weight_beyond(&self, link: &mut Link, expected: u64) -> Result<u64> {
        if self.form.is_key_per_entry() {
            // Names alone are far quicker to count, and mostly settle it.
            let mut names = 0;
            self.form.for_each_page(link, |_, keys| {
                names += keys.iter().filter(|key| self.form.owns(key)).count() as u64;
                Ok(names <= expected)
            })?;
            if names <= expected {
                return Ok(0);
            }
        }
        Ok(self.weight(link)?.saturating_sub(expected))
    }

    /// The sum of what a command answers for each key.
    pub fn sum(&self, link: &mut Link, command: &str) -> Result<u64> {
        let mut total = 0;
        self.for_each_page(link, |link, keys| {
            link.for_keys(command, &keys)?
                .into_iter()
                .try_for_each(|reply| reply.integer().map(|part| total += part as u64))
        })?;
        Ok(total)
    }
}
