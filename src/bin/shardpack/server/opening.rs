//! Connecting, and finding out what is at the other end.

use super::address;
use super::link::{Facts, Link};
use super::routing::Topology;
use crate::failure::Result;
use crate::options::Server;

impl Link {
    pub fn open(server: &Server) -> Result<Link> {
        let mut link = Link::new(address::settings(server)?);
        link.facts = Facts::read(&mut link)?;
        if link.facts.is_cluster {
            link.topology = Some(Topology::read(&mut link)?);
        }
        link.facts = link.facts.completed(&mut link)?;
        Ok(link)
    }
}
