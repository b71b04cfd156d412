//! A desk with a real controller behind it, for tests and fuzzing. Its motes are known, and its radio is away.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use control::{Controller, Settings, State};
use tokio::sync::watch;

use super::{Clerk, Desk};
use crate::published::Published;
use crate::replay::{MASTER_KEY, sample_state};

/// Mote 1 is a door, 2 is a switch, and 3 and 4 are climate sensors.
static STATE: LazyLock<State> = LazyLock::new(sample_state);

pub(crate) struct Bench {
    pub(crate) desk: Desk,
    pub(super) controller: Controller,
    pub(super) clerk: Clerk,
    published: watch::Sender<Arc<Published>>,
}

impl Bench {
    pub(crate) fn new() -> Bench {
        let controller =
            Controller::new(Settings::default(), MASTER_KEY, Some(STATE.clone()), BTreeMap::new(), [1; 32]);
        let published = watch::Sender::default();
        let (desk, clerk) = Desk::open(published.subscribe());
        let mut bench = Bench { desk, controller, clerk, published };
        bench.publish();
        bench
    }

    /// Plays the control loop, with a disk that takes no time, until `work` is done.
    pub(crate) fn run<T>(&mut self, work: impl Future<Output = T>) -> T {
        let serve = async {
            while let Some(order) = self.clerk.next().await {
                self.clerk.take(order, &mut self.controller, 0);
                self.save();
                self.publish();
            }
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build();
        runtime.expect("a runtime can be made").block_on(async {
            tokio::select! {
                result = work => result,
                () = serve => unreachable!("the bench holds a desk"),
            }
        })
    }

    pub(super) fn save(&mut self) {
        while self.controller.poll_save().is_some() {
            self.controller.saved();
        }
    }

    pub(super) fn publish(&mut self) {
        let mut now = Published { status: self.controller.status(), ..Published::default() };
        now.health.loop_turned = Some(Instant::now());
        self.published.send_replace(Arc::new(now));
        self.clerk.answer(&self.controller, &self.published.borrow().status.commands);
    }
}
