//! Pipelines to one server, or to the primaries of a cluster.
//!
//! It routes by itself, because a migration needs what a cluster client hides: a scan of each primary,
//! and a `WATCH` that stays on one connection.

use std::path::PathBuf;
use std::time::Duration;

use redis::io::tcp::TcpSettings;
use redis::{
    Client, ClientTlsConfig, Connection, ConnectionAddr, ConnectionInfo, IntoConnectionInfo, ProtocolVersion,
    TlsCertificates, Value,
};

use super::request::{Reply, Request, slot_of};
use crate::Result;
use crate::options::Server;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const REPLY_TIMEOUT: Duration = Duration::from_secs(120);
const MAX_RETRIES: usize = 200;
const RETRY_PAUSE: Duration = Duration::from_millis(50);

struct Node {
    address: ConnectionAddr,
    connection: Connection,
}

pub struct Link {
    /// The first node's settings, which the others share.
    settings: ConnectionInfo,
    nodes: Vec<Node>,
    /// The node for each slot; empty without a cluster.
    owners: Vec<usize>,
    /// Whether the built-in hashes have TTLs for fields.
    pub has_field_expiry: bool,
    pub has_module: bool,
}

fn settings(server: &Server) -> Result<ConnectionInfo> {
    let info = server.url.as_str().into_connection_info();
    let info = info.map_err(|_| "--url is not of the form redis://host:port/db or rediss://host:port/db")?;
    let login = info.redis_settings().clone().set_protocol(ProtocolVersion::RESP2);
    let login = server.password.iter().fold(login, |login, password| login.set_password(password));
    let info = info.set_redis_settings(login).set_tcp_settings(TcpSettings::default().set_nodelay(true));
    let read = |path: &Option<PathBuf>| {
        let read =
            |path: &PathBuf| std::fs::read(path).map_err(|error| format!("{}: {error}", path.display()));
        path.as_ref().map(read).transpose()
    };
    let identity = read(&server.cert)?.zip(read(&server.cert_key)?);
    let client_tls = identity.map(|(client_cert, client_key)| ClientTlsConfig { client_cert, client_key });
    // It fails only if there is a provider already.
    #[allow(deprecated, reason = "the other provider needs a long C build")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    match (client_tls, read(&server.cacert)?) {
        (None, None) => Ok(info),
        (client_tls, root_cert) => {
            Ok(Client::build_with_tls(info, TlsCertificates { client_tls, root_cert })?
                .get_connection_info()
                .clone())
        }
    }
}

impl Link {
    pub fn open(server: &Server) -> Result<Link> {
        let settings = settings(server)?;
        let address = settings.addr().clone();
        let mut link = Link {
            settings,
            nodes: Vec::new(),
            owners: Vec::new(),
            has_field_expiry: false,
            has_module: false,
        };
        link.node_at(address)?;
        // Every user may say HELLO; INFO counts as dangerous.
        if link.ask(0, Request::plain("HELLO"))?.items()?.contains(&Value::BulkString(b"cluster".into())) {
            link.read_slots()?;
        }
        // Too few arguments: nothing runs, and only a server that lacks the command calls it unknown.
        let mut knows = |name| -> Result<bool> {
            let error = link.ask(0, Request::plain(name))?.checked().err();
            Ok(error.is_some_and(|error| !error.to_string().contains("unknown command")))
        };
        let (has_field_expiry, has_module) = (knows("HPEXPIRETIME")?, knows("SHARD.KEY")?);
        Ok(Link { has_field_expiry, has_module, ..link })
    }

    /// New connections to the same nodes, for another thread.
    pub fn twin(&self) -> Result<Link> {
        let mut twin =
            Link { settings: self.settings.clone(), nodes: Vec::new(), owners: self.owners.clone(), ..*self };
        self.nodes.iter().try_for_each(|node| twin.node_at(node.address.clone()).map(drop))?;
        Ok(twin)
    }

    fn node_at(&mut self, address: ConnectionAddr) -> Result<usize> {
        if let Some(known) = self.nodes.iter().position(|node| node.address == address) {
            return Ok(known);
        }
        let connection = Client::open(self.settings.clone().set_addr(address.clone()))?
            .get_connection_with_timeout(CONNECT_TIMEOUT)
            .map_err(|error| format!("cannot connect to {address}: {error}"))?;
        connection.set_read_timeout(Some(REPLY_TIMEOUT))?;
        self.nodes.push(Node { address, connection });
        Ok(self.nodes.len() - 1)
    }

    /// A node as the cluster names it. No host means the one that we first connected to.
    fn peer(&mut self, new_host: &str, new_port: u16) -> Result<usize> {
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
        self.node_at(address)
    }

    fn read_slots(&mut self) -> Result {
        self.owners = vec![0; 16_384];
        for range in self.ask(0, Request::plain("CLUSTER SLOTS"))?.items()? {
            let mut parts = range.items()?.into_iter();
            let mut next = || parts.next().unwrap_or(Value::Nil);
            let (first, last, mut primary) =
                (next().integer()?, next().integer()?, next().items()?.into_iter());
            let mut next = || primary.next().unwrap_or(Value::Nil);
            let node = self.peer(&next().text()?, next().integer()?.try_into()?)?;
            self.owners.get_mut(first as usize..=last as usize).ok_or("a slot is out of range")?.fill(node);
        }
        Ok(())
    }

    pub fn is_cluster(&self) -> bool {
        !self.owners.is_empty()
    }

    fn owner(&self, slot: u16) -> usize {
        self.owners.get(usize::from(slot)).copied().unwrap_or(0)
    }

    pub fn node_for(&self, key: &[u8]) -> usize {
        self.owner(slot_of(key))
    }

    pub fn primaries(&self) -> Vec<usize> {
        (0..self.nodes.len()).filter(|node| !self.is_cluster() || self.owners.contains(node)).collect()
    }

    fn send<'r>(&mut self, node: usize, requests: impl IntoIterator<Item = &'r Request>) -> Result {
        let mut bytes = Vec::new();
        requests.into_iter().for_each(|request| request.command.write_packed_command(&mut bytes));
        if bytes.is_empty() { Ok(()) } else { Ok(self.nodes[node].connection.send_packed_command(&bytes)?) }
    }

    fn receive(&mut self, node: usize) -> Result<Value> {
        let Node { address, connection } = &mut self.nodes[node];
        Ok(connection.recv_response().map_err(|error| format!("lost {address}: {error}"))?)
    }

    /// Sends requests to one node, whatever their keys, and returns the last reply.
    pub fn ask_all(&mut self, node: usize, requests: &[&Request]) -> Result<Value> {
        self.send(node, requests.iter().copied())?;
        requests.iter().try_fold(Value::Nil, |_, _| self.receive(node))
    }

    pub fn ask(&mut self, node: usize, request: Request) -> Result<Value> {
        self.ask_all(node, &[&request])
    }

    /// Runs each request where its key is. An error reply is a value.
    pub fn run(&mut self, requests: &[Request]) -> Result<Vec<Value>> {
        let nodes: Vec<usize> = requests.iter().map(|request| self.owner(request.slot)).collect();
        for node in 0..self.nodes.len() {
            self.send(
                node,
                requests.iter().zip(&nodes).filter(|(_, to)| **to == node).map(|(request, _)| request),
            )?;
        }
        let replies: Vec<Value> = nodes.iter().map(|&node| self.receive(node)).collect::<Result<_>>()?;
        requests.iter().zip(replies).map(|(request, reply)| self.follow(request, reply)).collect()
    }

    pub fn one(&mut self, request: Request) -> Result<Value> {
        Ok(self.run(&[request])?.remove(0))
    }

    /// Runs `name key` for each key.
    pub fn for_keys(&mut self, name: &str, keys: &[impl AsRef<[u8]>]) -> Result<Vec<Value>> {
        self.run(&keys.iter().map(|key| Request::new(name, key.as_ref())).collect::<Vec<_>>())
    }

    /// Repeats a request that the cluster did not run, because its slot has moved or is moving.
    fn follow(&mut self, request: &Request, mut reply: Value) -> Result<Value> {
        for _ in 0..MAX_RETRIES {
            let Value::ServerError(error) = &reply else { break };
            let target = error.details().and_then(|details| details.split_once(' ')?.1.rsplit_once(':'));
            reply = match (error.code(), target) {
                ("MOVED", Some((host, port))) if self.is_cluster() => {
                    let node = self.peer(host, port.parse()?)?;
                    self.owners[usize::from(request.slot)] = node;
                    self.ask_all(node, &[request])?
                }
                ("ASK", Some((host, port))) => {
                    let node = self.peer(host, port.parse()?)?;
                    self.ask_all(node, &[&Request::plain("ASKING"), request])?
                }
                ("TRYAGAIN" | "CLUSTERDOWN", _) => {
                    std::thread::sleep(RETRY_PAUSE);
                    self.ask_all(self.owner(request.slot), &[request])?
                }
                _ => break,
            };
        }
        Ok(reply)
    }

    /// The sum of a field of `INFO memory` over the primaries, if the user may see it.
    pub fn memory_figure(&mut self, field: &str) -> Result<Option<u64>> {
        let primaries = self.primaries();
        let figure = |node| {
            let info = self.ask(node, Request::plain("INFO memory"))?.text().unwrap_or_default();
            Ok(info.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':')?.parse::<u64>().ok()))
        };
        primaries.into_iter().map(figure).sum()
    }

    /// The server's clock, in Unix milliseconds.
    pub fn now(&mut self) -> Result<u64> {
        let parts = self.ask(0, Request::plain("TIME"))?.items()?.into_iter().zip([1_000_000, 1]);
        Ok(parts.map(|(part, micros)| Ok(part.text()?.parse::<u64>()? * micros)).sum::<Result<u64>>()? / 1000)
    }
}
