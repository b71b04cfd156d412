//! The control loop's side of the desk: gives orders to the controller, and holds each answer back until it is true.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use control::{CommandState, CommandView, Controller, Ticket};
use tokio::sync::mpsc;

use super::{Order, Refusal, Reply, Request};

/// How long a caller waits for a disk that does not answer. An HTTP exchange may take 30 s.
const DISK_PATIENCE: Duration = Duration::from_secs(20);

pub(crate) struct Clerk {
    queue: mpsc::Receiver<Order>,
    rejected: Arc<AtomicU64>,
    /// For orders that are not on disk yet. [`DISK_PATIENCE`] and the callers, who wait for their answers, bound this.
    unstored: Vec<(Answer, Instant)>,
    /// By the mote's id: its latest command, while that is pending.
    latest: BTreeMap<String, (Request, CommandView)>,
}

impl Clerk {
    pub(super) fn new(queue: mpsc::Receiver<Order>, rejected: Arc<AtomicU64>) -> Self {
        Self { queue, rejected, unstored: Vec::new(), latest: BTreeMap::new() }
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
                Ok(command) => self.unstored.push((Answer::Taken(command.into(), reply), Instant::now())),
                Err(refusal) => drop(reply.send(Err(refusal))),
            },
            Order::Forget(mote, reply) => match controller.forget(&mote) {
                Ok(change) => self.unstored.push((Answer::Forgotten(change, reply), Instant::now())),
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
        self.unstored.iter().any(|(answer, _)| answer.is_true(controller))
    }

    /// To be called once a status with these `commands` is published, so that a caller finds what it was told of.
    pub(crate) fn answer(&mut self, controller: &Controller, commands: &[CommandView]) {
        let is_pending =
            |id: &str| commands.iter().any(|it| it.id == id && it.state == CommandState::Pending);
        self.latest.retain(|_, (_, command)| is_pending(&command.id));
        for (answer, since) in std::mem::take(&mut self.unstored) {
            if answer.is_true(controller) {
                answer.give();
            } else if since.elapsed() > DISK_PATIENCE {
                answer.give_up();
            } else {
                self.unstored.push((answer, since));
            }
        }
    }
}

/// What a caller will be told once its order is on disk.
enum Answer {
    Taken(Box<CommandView>, Reply<CommandView>),
    Forgotten(Ticket, Reply<()>),
}

impl Answer {
    fn is_true(&self, controller: &Controller) -> bool {
        match self {
            Answer::Taken(command, _) => controller.has_stored_command(&command.id),
            Answer::Forgotten(change, _) => controller.has_stored(*change),
        }
    }

    fn give(self) {
        match self {
            Answer::Taken(command, reply) => drop(reply.send(Ok(*command))),
            Answer::Forgotten(_, reply) => drop(reply.send(Ok(()))),
        }
    }

    fn give_up(self) {
        let refusal = |doubt: &str| Refusal::Unavailable(format!("the disk does not answer; {doubt}"));
        match self {
            Answer::Taken(command, reply) => {
                drop(reply.send(Err(refusal(&format!("command {} may still be carried out", command.id)))));
            }
            Answer::Forgotten(_, reply) => {
                drop(reply.send(Err(refusal("the mote may be back after a restart"))))
            }
        }
    }
}
