//! Pipelines to one server, or to the primaries of a cluster.
//!
//! It routes by itself, because a migration needs what a cluster client hides: a scan of each primary,
//! and a `WATCH` that stays on one connection.

use std::time::Duration;

use redis::{ConnectionAddr, ConnectionInfo, Value};

use super::node::Node;
use super::request::Request;
use super::routing::{Stop, Topology};
use crate::failure::Result;

const MAX_RETRIES: usize = 200;
const RETRY_PAUSE: Duration = Duration::from_millis(50);

/// What the server was found to have, when the link was opened.
#[derive(Clone, Copy, Default)]
pub struct Facts {
    pub is_cluster: bool,
    /// As in `[8, 6]`. Nothing for Valkey, or where `INFO` is refused.
    pub redis_release: Option<[u32; 2]>,
    /// Whether the built-in hashes have TTLs for fields.
    pub has_field_expiry: bool,
    pub has_module: bool,
    /// Whether the module's sets have TTLs for members.
    pub has_member_expiry: bool,
    pub has_adoption: bool,
    /// Whether a built-in name may reach a value of the module, whose fields can have TTLs on any server.
    pub may_adopt: bool,
    /// Whether `INFO` says that a primary has folded keys, or a pattern for them.
    pub folds: bool,
    /// The longest argument, and the longest built-in string.
    pub max_string_bytes: u64,
}

pub struct Link {
    /// The first node's settings, which the others share.
    settings: ConnectionInfo,
    pub(super) nodes: Vec<Node>,
    /// As it was at the start; nothing without a cluster.
    pub(super) topology: Option<Topology>,
    pub facts: Facts,
}

impl Link {
    /// To one node, of which nothing is known yet.
    pub(super) fn new(settings: ConnectionInfo) -> Link {
        Link { nodes: vec![Node::new(settings.clone())], settings, topology: None, facts: Facts::default() }
    }

    /// The same nodes on other connections, for another thread.
    pub fn twin(&self) -> Link {
        let nodes = self.nodes.iter().map(Node::twin).collect();
        Link { settings: self.settings.clone(), nodes, topology: self.topology.clone(), facts: self.facts }
    }

    /// As [`Link::twin`], with another database selected.
    pub fn in_database(&self, database: i64) -> Link {
        let select = |settings: &ConnectionInfo| {
            settings.clone().set_redis_settings(settings.redis_settings().clone().set_db(database))
        };
        let nodes =
            self.nodes.iter().map(|node| Node::new(select(&self.settings).set_addr(node.address().clone())));
        Link { settings: select(&self.settings), nodes: nodes.collect(), ..self.twin() }
    }

    /// What the user should know before trusting the result.
    pub fn warnings(&self) -> impl Iterator<Item = &'static str> {
        self.topology.iter().filter_map(|topology| topology.warning)
    }

    /// A node as the cluster names it. No host means the one that we first connected to.
    pub(super) fn peer(&mut self, new_host: &str, new_port: u16) -> usize {
        let mut address = self.settings.addr().clone();
        match &mut address {
            ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } => {
                *port = new_port;
                if !new_host.is_empty() {
                    *host = new_host.into();
                }
            }
            _ => address = ConnectionAddr::Tcp(new_host.into(), new_port),
        }
        self.nodes.iter().position(|node| *node.address() == address).unwrap_or_else(|| {
            self.nodes.push(Node::new(self.settings.clone().set_addr(address)));
            self.nodes.len() - 1
        })
    }

    pub fn database(&self) -> i64 {
        self.settings.redis_settings().db()
    }

    pub fn primaries(&self) -> Vec<usize> {
        self.topology.as_ref().map_or(vec![0], |topology| topology.primaries.clone())
    }

    pub fn address_of(&self, node: usize) -> String {
        self.nodes[node].address().to_string()
    }

    pub fn first_stop(&self, request: &Request) -> Stop {
        self.topology
            .as_ref()
            .map_or(Stop { node: 0, needs_asking: false }, |topology| topology.stop_for(request))
    }

    /// Sends requests to one node, whatever their keys.
    pub fn ask_all(&mut self, node: usize, requests: &[&Request]) -> Result<Vec<Value>> {
        self.nodes[node].send(requests)?;
        self.nodes[node].receive(requests)
    }

    pub fn ask(&mut self, node: usize, request: Request) -> Result<Value> {
        self.ask_at(Stop { node, needs_asking: false }, &request)
    }

    pub(super) fn ask_at(&mut self, stop: Stop, request: &Request) -> Result<Value> {
        let requests = [&Request::plain("ASKING"), request];
        Ok(self.ask_all(stop.node, &requests[usize::from(!stop.needs_asking)..])?.pop().unwrap_or(Value::Nil))
    }

    /// Runs each request where its key is. An error reply is a value.
    pub fn run(&mut self, requests: &[Request]) -> Result<Vec<Value>> {
        let stops: Vec<Stop> = requests.iter().map(|request| self.first_stop(request)).collect();
        let (mut queues, asking) = (vec![Vec::new(); self.nodes.len()], Request::plain("ASKING"));
        for (request, stop) in requests.iter().zip(&stops) {
            queues[stop.node].extend(stop.needs_asking.then_some(&asking).into_iter().chain([request]));
        }
        let exchange = |nodes: &mut [Node]| -> Result<Vec<_>> {
            nodes.iter_mut().zip(&queues).try_for_each(|(node, queue)| node.send(queue))?;
            nodes.iter_mut().zip(&queues).map(|(node, queue)| Ok(node.receive(queue)?.into_iter())).collect()
        };
        // After a failure, replies may be left unread on the other nodes.
        let mut replies =
            exchange(&mut self.nodes).inspect_err(|_| self.nodes.iter_mut().for_each(Node::hang_up))?;
        let settle = |(request, stop): (&Request, Stop)| {
            let reply = replies[stop.node].nth(stop.needs_asking.into()).unwrap_or(Value::Nil);
            Ok(self.follow(request, stop, reply)?.0)
        };
        requests.iter().zip(stops).map(settle).collect()
    }

    pub fn one(&mut self, request: Request) -> Result<Value> {
        Ok(self.one_with_stop(&request)?.0)
    }

    pub(super) fn one_with_stop(&mut self, request: &Request) -> Result<(Value, Stop)> {
        let stop = self.first_stop(request);
        let reply = self.ask_at(stop, request)?;
        self.follow(request, stop, reply)
    }

    /// Runs `name key` for each key.
    pub fn for_keys(&mut self, name: &str, keys: &[impl AsRef<[u8]>]) -> Result<Vec<Value>> {
        self.run(&keys.iter().map(|key| Request::new(name, key.as_ref())).collect::<Vec<_>>())
    }

    /// Repeats a request that was not run at its first stop, because its slot has moved or is moving.
    fn follow(&mut self, request: &Request, mut stop: Stop, mut reply: Value) -> Result<(Value, Stop)> {
        for _ in 0..MAX_RETRIES {
            let Value::ServerError(error) = &reply else { break };
            let target = error.details().and_then(|details| details.split_once(' ')?.1.rsplit_once(':'));
            stop = match (error.code(), target) {
                (code @ ("MOVED" | "ASK"), Some((host, port))) if self.facts.is_cluster => {
                    Stop { node: self.peer(host, port.parse()?), needs_asking: code == "ASK" }
                }
                ("TRYAGAIN" | "CLUSTERDOWN", _) => {
                    std::thread::sleep(RETRY_PAUSE);
                    self.first_stop(request)
                }
                _ => break,
            };
            if let Some(topology) = self.topology.as_mut().filter(|_| !stop.needs_asking) {
                topology.owners[usize::from(request.slot)] = stop.node;
            }
            reply = self.ask_at(stop, request)?;
        }
        Ok((reply, stop))
    }
}
