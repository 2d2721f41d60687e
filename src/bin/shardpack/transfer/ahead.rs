//! Reading a few batches ahead on another thread, so that the server and the tool work at the same time.

use crate::failure::Result;
use crate::server::link::Link;

const WAITING_BATCHES: usize = 4;

/// `read` gets connections of its own, and a function that takes a batch and tells whether more are wanted.
pub fn run<T: Send>(
    link: &mut Link,
    read: impl FnOnce(&mut Link, &dyn Fn(T) -> bool) -> Result + Send,
    mut handle: impl FnMut(&mut Link, T) -> Result,
) -> Result {
    let (mut reader, (sender, batches)) = (link.twin(), std::sync::mpsc::sync_channel(WAITING_BATCHES));
    std::thread::scope(|scope| {
        let reading = scope.spawn(move || read(&mut reader, &|batch| sender.send(batch).is_ok()));
        batches.into_iter().try_for_each(|batch| handle(link, batch))?;
        reading.join().map_err(|_| "the reading thread failed")?
    })
}
