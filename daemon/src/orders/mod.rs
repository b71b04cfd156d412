//! Users' commands on their way to the controller. HTTP and MQTT hand them in at a [`Desk`], and the control loop's
//! [`Clerk`] answers each once it is on disk. They are called orders here, apart from the protocol's own commands.

#[cfg(any(test, feature = "fuzzing"))]
mod bench;
mod clerk;
mod parse;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

#[cfg(any(test, feature = "fuzzing"))]
pub(crate) use bench::Bench;
pub(crate) use clerk::Clerk;
use control::{Action, CommandError, CommandView};
pub(crate) use parse::{MAX_BODY_BYTES, Verb, lifetime, one_field, scalar};
use tokio::sync::{mpsc, oneshot, watch};

use crate::published::Published;

/// Long enough for a mote to find a new parent, and short enough that nobody is surprised when it acts.
pub(crate) const DEFAULT_LIFETIME: Duration = Duration::from_secs(5 * 60);
/// Orders that may wait for the control loop: all that HTTP's connections and one batch from MQTT can bring.
const QUEUE: usize = 256;

/// Why an order was not taken. Each text is a whole message.
#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("{0}")]
    NoSuchMote(String),
    #[error("{0}")]
    Invalid(String),
    /// The same order may be taken later.
    #[error("{0}")]
    Busy(String),
    /// The fault is the gateway's.
    #[error("{0}")]
    Unavailable(String),
}

impl From<CommandError> for Refusal {
    fn from(error: CommandError) -> Self {
        let text = error.to_string();
        match error {
            CommandError::NoSuchMote(_) => Self::NoSuchMote(text),
            CommandError::Busy(_) => Self::Busy(text),
            _ => Self::Invalid(text),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Request {
    /// Its id, name or EUI-64.
    pub(crate) mote: String,
    pub(crate) action: Action,
    pub(crate) lifetime: Duration,
    /// Its sender may have sent it twice. If the mote's latest command is the same and still pending, it stands for both.
    pub(crate) may_be_repeat: bool,
}

type Reply<T> = oneshot::Sender<Result<T, Refusal>>;

pub(crate) enum Order {
    Command(Request, Reply<CommandView>),
    Forget(String, Reply<()>),
}

/// The control loop as other threads see it: they read its latest state, and hand in orders.
#[derive(Clone)]
pub(crate) struct Desk {
    pub(crate) published: watch::Receiver<Arc<Published>>,
    orders: mpsc::Sender<Order>,
    rejected: Arc<AtomicU64>,
}

impl Desk {
    pub(crate) fn open(published: watch::Receiver<Arc<Published>>) -> (Desk, Clerk) {
        let ((orders, queue), rejected) = (mpsc::channel(QUEUE), Arc::<AtomicU64>::default());
        (Desk { published, orders, rejected: rejected.clone() }, Clerk::new(queue, rejected))
    }

    /// Do not keep it across a wait: it holds the planner's tables.
    pub(crate) fn now(&self) -> Arc<Published> {
        self.published.borrow().clone()
    }

    /// Queues the command at once, so that several can share a write to the disk.
    pub(crate) fn command(
        &self,
        request: Request,
    ) -> impl Future<Output = Result<CommandView, Refusal>> + use<> {
        self.hand_in(|reply| Order::Command(request, reply))
    }

    pub(crate) async fn forget(&self, mote: String) -> Result<(), Refusal> {
        self.hand_in(|reply| Order::Forget(mote, reply)).await
    }

    /// Counts an order that was not taken, for whatever reason. Returns whether to log it: a flood is logged ever
    /// more seldom.
    pub(crate) fn count_rejection(&self) -> bool {
        const ALWAYS_LOGGED: u64 = 16;
        let count = self.rejected.fetch_add(1, Relaxed) + 1;
        count <= ALWAYS_LOGGED || count.is_power_of_two()
    }

    fn hand_in<T, F>(&self, order: F) -> impl Future<Output = Result<T, Refusal>> + use<T, F>
    where
        F: FnOnce(Reply<T>) -> Order,
    {
        let (reply, answer) = oneshot::channel();
        let is_full = matches!(self.orders.try_send(order(reply)), Err(mpsc::error::TrySendError::Full(_)));
        async move {
            answer.await.unwrap_or_else(|_| match is_full {
                true => Err(Refusal::Busy("too many commands came at once; try again".into())),
                false => Err(Refusal::Unavailable("the daemon is stopping".into())),
            })
        }
    }
}
