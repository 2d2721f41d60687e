//! The connection to one server. It opens when first needed, and again if the server has closed it, as
//! `timeout` does to one that waits while the tool is busy elsewhere.

use std::time::Duration;

use redis::{Client, Connection, ConnectionAddr, ConnectionInfo, RedisResult, Value};

use super::request::{Request, info_field};
use crate::failure::Result;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const REPLY_TIMEOUT: Duration = Duration::from_secs(120);

pub struct Node {
    settings: ConnectionInfo,
    connection: Option<Connection>,
    /// How many connections it has opened. A `WATCH` holds only while this stays the same.
    pub openings: u64,
    /// The server process that answered first, if the user may see that.
    run_id: Option<String>,
}

impl Node {
    pub fn new(settings: ConnectionInfo) -> Node {
        Node { settings, connection: None, openings: 0, run_id: None }
    }

    /// The same server, on a connection of its own.
    pub fn twin(&self) -> Node {
        Node { run_id: self.run_id.clone(), ..Node::new(self.settings.clone()) }
    }

    pub fn address(&self) -> &ConnectionAddr {
        self.settings.addr()
    }

    pub fn hang_up(&mut self) {
        self.connection = None;
    }

    fn open(&mut self) -> Result<Connection> {
        let address = self.settings.addr();
        let failure = |error| format!("cannot connect to {address}: {error}");
        let client = Client::open(self.settings.clone())?;
        let mut connection = client.get_connection_with_timeout(CONNECT_TIMEOUT).map_err(failure)?;
        connection.set_read_timeout(Some(REPLY_TIMEOUT))?;
        let info = redis::cmd("INFO").arg("server").query::<String>(&mut connection).unwrap_or_default();
        // Another process orders its keys differently, so a scan that went on there would miss some.
        if let Some(run_id) = info_field(&info, "run_id")
            && self.run_id.get_or_insert_with(|| run_id.into()) != run_id
        {
            return Err(format!("{address} has restarted or failed over; run the command again").into());
        }
        self.openings += 1;
        Ok(connection)
    }

    /// Sends without waiting, so that several nodes can work at once. [`Node::receive`] must follow.
    pub fn send(&mut self, requests: &[&Request]) -> Result {
        if requests.is_empty() {
            return Ok(());
        }
        let mut bytes = Vec::new();
        requests.iter().for_each(|request| request.command.write_packed_command(&mut bytes));
        let mut connection = self.connection.take().map_or_else(|| self.open(), Ok)?;
        // A failed write closes the connection, which the read then reports.
        let _ = connection.send_packed_command(&bytes);
        self.connection = Some(connection);
        Ok(())
    }

    /// The replies to what was sent. If the connection is gone, it all goes once more on a new one.
    pub fn receive(&mut self, requests: &[&Request]) -> Result<Vec<Value>> {
        let mut replies = self.read(requests.len());
        if replies.as_ref().is_err_and(|error| error.is_io_error() && !error.is_timeout())
            && requests.iter().all(|request| request.is_repeatable)
        {
            self.send(requests)?;
            replies = self.read(requests.len());
        }
        Ok(replies.map_err(|error| format!("lost {}: {error}", self.address()))?)
    }

    fn read(&mut self, count: usize) -> RedisResult<Vec<Value>> {
        let Some(connection) = &mut self.connection else { return Ok(Vec::new()) };
        let replies: RedisResult<_> = (0..count).map(|_| connection.recv_response()).collect();
        replies.inspect_err(|_| self.hang_up())
    }
}
