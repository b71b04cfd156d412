//! The loop that firmware puts around a mote or, with the feature `coordinator`, around the coordinator.
//!
//! It is a static library that leaves the hardware to the functions in [`board`], so it runs on no board as it
//! stands. checks/cortex-m.sh links it to measure flash and RAM.

#![no_std]

#[cfg(feature = "coordinator")]
extern crate alloc;

mod board;

use mote::{Action, Energy, Heard, Radio, Transmit};

const RADIO: Radio = Radio::NRF52840;

/// Does one slot's work on the radio. `receive` is the state machine's.
fn work(action: Action, receive: impl FnOnce(&Heard) -> Option<Transmit>) -> Option<Energy> {
    let mut buffer = [0; proto::air::MAX_FRAME];
    let heard = match action {
        Action::Sleep => return None,
        Action::Listen(channel) => board::listen(channel, false, &mut buffer),
        Action::Scan(channel) => board::listen(channel, true, &mut buffer),
        Action::Send { channel, transmit, wants_ack } => {
            board::send(channel, &transmit);
            wants_ack.then(|| board::listen_for_ack(&mut buffer))?
        }
    };
    match heard {
        Ok(heard) => receive(&heard).iter().for_each(board::send_ack),
        Err(energy) => return Some(energy),
    }
    None
}

// The start-up code finds this by name.
#[cfg(not(feature = "coordinator"))]
#[unsafe(no_mangle)]
extern "C" fn fairlink_main() -> ! {
    let (eui, key, channels) = (board::eui(), board::key(), proto::Channels::DEFAULT);
    let provision = mote::Provision { eui, key, label: Default::default(), radio: RADIO, channels };
    let mut mote = mote::Mote::new(provision, board::entropy());
    loop {
        let energy = work(mote.begin(board::sense), |heard| mote.receive(heard));
        board::sleep(mote.end(energy));
    }
}

#[cfg(feature = "coordinator")]
#[unsafe(no_mangle)]
extern "C" fn fairlink_main() -> ! {
    let mut coordinator = mote::Coordinator::new(board::eui(), "", RADIO, 2048, board::entropy());
    let (mut incoming, mut outgoing) = ([0; 256], alloc::vec::Vec::new());
    loop {
        let energy = work(coordinator.begin(), |heard| coordinator.receive(heard));
        let wake = coordinator.end(energy);
        coordinator.serial_in(board::uart::read(&mut incoming));
        if outgoing.is_empty() {
            coordinator.serial_out(&mut outgoing);
        }
        let taken = board::uart::write(&outgoing);
        outgoing.drain(..taken);
        board::sleep(wake);
    }
}

/// Lets `nm` show how much RAM a mote takes.
#[cfg(not(feature = "coordinator"))]
#[unsafe(no_mangle)]
static FAIRLINK_MOTE_RAM: core::mem::MaybeUninit<[u8; size_of::<mote::Mote>()]> =
    core::mem::MaybeUninit::uninit();

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    board::reset()
}
