//! The control loop's side of the desk: gives orders to the controller, and holds each answer back until it is true.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use control::{CommandState, CommandView, Controller};
use tokio::sync::mpsc;

use super::{Order, Refusal, Reply, Request};

/// How long a caller waits for a disk that does not answer. An HTTP exchange may take 30 s.
const DISK_PATIENCE: Duration = Duration::from_secs(20);

pub(crate) struct Clerk {
    queue: mpsc::Receiver<Order>,
    rejected: Arc<AtomicU64>,
    /// Commands that are not on disk yet. [`DISK_PATIENCE`] and the callers, who wait for their answers, bound this.
    unstored: Vec<(CommandView, Reply<CommandView>, Instant)>,
    forgotten: Vec<Reply<()>>,
    /// By the mote's id: its latest command, while that is pending.
    latest: BTreeMap<String, (Request, CommandView)>,
}

impl Clerk {
    pub(super) fn new(queue: mpsc::Receiver<Order>, rejected: Arc<AtomicU64>) -> Self {
        Self { queue, rejected, unstored: Vec::new(), forgotten: Vec::new(), latest: BTreeMap::new() }
    }

    pub(crate) async fn next(&mut self) -> Option<Order> {
        self.queue.recv().await
    }

    /// Orders that were not taken since the start.
    pub(crate) fn rejected(&self) -> u64 {
        self.rejected.load(Relaxed)
    }

    pub(crate) fn take(&mut self, order: Order, controller: &mut Controller, unix_s: u64) {
        match order {
            Order::Command(request, reply) => match self.command(request, controller, unix_s) {
                Ok(command) => self.unstored.push((command, reply, Instant::now())),
                Err(refusal) => drop(reply.send(Err(refusal))),
            },
            Order::Forget(mote, reply) => match controller.forget(&mote) {
                Ok(()) => self.forgotten.push(reply),
                Err(error) => drop(reply.send(Err(error.into()))),
            },
        }
    }

    fn command(
        &mut self,
        request: Request,
        controller: &mut Controller,
        unix_s: u64,
    ) -> Result<CommandView, Refusal> {
        if request.may_be_repeat
            && let Some((_, command)) = self.latest.values().find(|(earlier, _)| *earlier == request)
        {
            return Ok(command.clone());
        }
        let command = controller.command(&request.mote, request.action.clone(), request.lifetime, unix_s)?;
        self.latest.insert(command.mote.clone(), (request, command.clone()));
        Ok(command)
    }

    /// Whether a caller waits only for the next status.
    pub(crate) fn has_answers(&self, controller: &Controller) -> bool {
        !self.forgotten.is_empty()
            || self.unstored.iter().any(|(command, ..)| controller.has_stored_command(&command.id))
    }

    /// To be called once a status with these `commands` is published, so that a caller finds what it was told of.
    pub(crate) fn answer(&mut self, controller: &Controller, commands: &[CommandView]) {
        let is_pending =
            |id: &str| commands.iter().any(|it| it.id == id && it.state == CommandState::Pending);
        self.latest.retain(|_, (_, command)| is_pending(&command.id));
        self.forgotten.drain(..).for_each(|reply| drop(reply.send(Ok(()))));
        for (command, reply, since) in std::mem::take(&mut self.unstored) {
            if controller.has_stored_command(&command.id) {
                let _ = reply.send(Ok(command));
            } else if since.elapsed() > DISK_PATIENCE {
                let text =
                    format!("the disk does not answer; command {} may still be carried out", command.id);
                let _ = reply.send(Err(Refusal::Unavailable(text)));
            } else {
                self.unstored.push((command, reply, since));
            }
        }
    }
}
