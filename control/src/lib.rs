//! The gateway's control loop. It does no I/O and reads no clock.
//!
//! A shell feeds a [`Controller`] the serial line's bytes, sends the bytes that it returns, and does the work that
//! it polls from it. The tokio daemon and the virtual-time replay are two such shells. The shell's milliseconds
//! time only the serial link's retries; all else goes by the network's slot number.
//!
//! Each part owns its state, and imports only the modules that are declared before it here. What a later part
//! finds out goes back as a return value, which the controller hands on. docs/architecture.md has the diagram.

// What all parts build on.
mod units;

mod caps;
mod counters;
mod per_node;
mod policy;
mod ration;
mod settings;
mod write_ahead;

// The coordinator, the network that it runs, and who belongs to that.
mod port;
mod session;

mod membership;

mod fields;

mod intake;
mod keys;
mod moving;
mod orders;
mod plan;
mod recovery;

mod context;

// The loop.
mod estimation;
mod results;

mod deciding;

mod rollout;

mod commands;

// What is stored and shown, and the wiring.
mod state;
mod view;

mod controller;

#[cfg(test)]
mod testing;

pub use caps::parse_caps;
pub use controller::Controller;
pub use counters::Counters;
pub use deciding::{Job, Outcome, Outlook};
pub use fields::{FieldValue, FieldView, Values};
pub use intake::{Batch, Reading, Receipt, Value};
pub use membership::Presence;
pub use orders::{Action, CommandError, CommandState, CommandView};
pub use policy::Policy;
pub use settings::{
    MoteSettings, NetworkSettings, PlanningSettings, Power, Scheduler, Settings, Sharing, Solver, Traffic,
};
pub use state::State;
pub use units::{seconds, slots};
pub use view::{ChangeView, HealthView, MoteView, PlanView, RolloutView, Status, VOLTS};
pub use write_ahead::Ticket;
