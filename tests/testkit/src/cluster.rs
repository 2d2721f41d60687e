//! A Redis Cluster on loopback.

use crate::{Builder, Client, Server, cmd, free_port, wait_until};

const SLOTS: usize = 16_384;

pub struct Cluster {
    settings: Builder,
    pub nodes: Vec<Server>,
    bus_ports: Vec<u16>,
}

impl Cluster {
    /// Primaries with equal, consecutive shares of the slots.
    pub fn start(primaries: usize) -> Cluster {
        Cluster::start_with(Server::builder(), primaries)
    }

    pub fn start_with(settings: Builder, primaries: usize) -> Cluster {
        let settings = settings
            .config("cluster-enabled", "yes")
            .config("cluster-node-timeout", 3000)
            .config("cluster-allow-replica-migration", "no")
            .config("repl-diskless-sync-delay", 0);
        let mut cluster = Cluster { settings, nodes: Vec::new(), bus_ports: Vec::new() };
        for node in 0..primaries {
            cluster.launch().must_all(&[
                cmd![
                    "CLUSTER",
                    "ADDSLOTSRANGE",
                    SLOTS * node / primaries,
                    SLOTS * (node + 1) / primaries - 1
                ],
                cmd!["CLUSTER", "SET-CONFIG-EPOCH", node + 1],
            ]);
        }
        cluster.introduce(0);
        cluster
    }

    fn launch(&mut self) -> Client {
        let bus_port = free_port();
        self.bus_ports.push(bus_port);
        self.nodes.push_mut(self.settings.clone().config("cluster-port", bus_port).start()).client()
    }

    /// Has the nodes from `first_new` on meet all before them.
    fn introduce(&self, first_new: usize) {
        for (new, old) in (first_new..self.nodes.len()).flat_map(|new| (0..new).map(move |old| (new, old))) {
            self.nodes[old].client().must(&cmd![
                "CLUSTER",
                "MEET",
                "127.0.0.1",
                self.nodes[new].port(),
                self.bus_ports[new]
            ]);
        }
        let ids: Vec<String> = (0..self.nodes.len()).map(|node| self.id(node)).collect();
        for mut client in self.nodes.iter().map(Server::client) {
            wait_until("the cluster agrees", || {
                let known = client.line("CLUSTER NODES");
                ids.iter().all(|id| known.text().contains(id))
                    && client.line("CLUSTER INFO").text().contains("cluster_state:ok")
            });
        }
    }

    /// Adds a node without slots, and returns its number.
    pub fn join(&mut self) -> usize {
        self.launch();
        self.introduce(self.nodes.len() - 1);
        self.nodes.len() - 1
    }

    pub fn id(&self, node: usize) -> String {
        self.nodes[node].client().line("CLUSTER MYID").text().into()
    }

    /// Moves a slot key by key, as `redis-cli --cluster reshard` does.
    pub fn move_slot(&self, slot: i64, from: usize, to: usize) {
        let [mut source, mut target] = [from, to].map(|node| self.nodes[node].client());
        target.must(&cmd!["CLUSTER", "SETSLOT", slot, "IMPORTING", self.id(from)]);
        source.must(&cmd!["CLUSTER", "SETSLOT", slot, "MIGRATING", self.id(to)]);
        while let [key] = source.must(&cmd!["CLUSTER", "GETKEYSINSLOT", slot, 1]).array() {
            source.must(&cmd!["MIGRATE", "127.0.0.1", self.nodes[to].port(), key.bytes(), 0, 60_000]);
        }
        for client in [&mut target, &mut source] {
            client.must(&cmd!["CLUSTER", "SETSLOT", slot, "NODE", self.id(to)]);
        }
    }
}
