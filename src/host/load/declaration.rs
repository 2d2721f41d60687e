//! What the module is made of, as plain tables.

use std::ffi::CStr;

use crate::host::api::Setting;
use crate::host::dispatch::adoption::{TwinType, Weigh};
use crate::host::dispatch::{Command, Route};
use crate::host::values::TypeRegistration;

pub struct Module {
    pub name: &'static CStr,
    pub families: &'static [Family],
    /// Those that belong to no one family.
    pub settings: &'static [&'static Setting],
}

impl Module {
    pub(super) fn types(&self) -> impl Iterator<Item = &'static TypeRegistration> {
        self.families.iter().filter_map(|family| family.data_type.as_ref())
    }
}

pub struct Family {
    pub title: &'static str,
    /// The built-in ACL category that its commands join, or nothing.
    pub acl_category: &'static str,
    tables: &'static [&'static [Command]],
    data_type: Option<TypeRegistration>,
    pub settings: &'static [&'static Setting],
    has_twins: bool,
    weigh: Option<Weigh>,
}

impl Family {
    pub const fn new(
        title: &'static str,
        acl_category: &'static str,
        tables: &'static [&'static [Command]],
    ) -> Self {
        Family { title, acl_category, tables, data_type: None, settings: &[], has_twins: false, weigh: None }
    }

    /// The type of key that the family brings.
    pub const fn of_type(self, data_type: TypeRegistration) -> Self {
        Family { data_type: Some(data_type), ..self }
    }

    pub const fn with_settings(self, settings: &'static [&'static Setting]) -> Self {
        Family { settings, ..self }
    }

    /// Each of its commands is the twin of any built-in that has its name without the prefix.
    pub const fn of_twins(self) -> Self {
        Family { has_twins: true, ..self }
    }

    /// As [`Family::of_twins`], for one that brings their type.
    pub const fn of_twin_type(self, weigh: Weigh) -> Self {
        Family { weigh: Some(weigh), ..self.of_twins() }
    }

    /// From the built-in commands that it can take on adopted keys.
    pub(super) fn routes(&self) -> impl Iterator<Item = Route> {
        self.commands().filter_map(|command| command.route(self.has_twins))
    }

    /// Its type, if the server has that too.
    pub(super) fn twin_type(&self) -> Option<TwinType> {
        Some(TwinType { handle: (self.data_type.as_ref()?.handle)(), weigh: self.weigh? })
    }

    pub fn commands(&self) -> impl Iterator<Item = &'static Command> {
        self.tables.iter().copied().flatten()
    }
}
