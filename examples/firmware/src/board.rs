//! What a board must supply, as C functions. Declaring foreign functions takes `unsafe`.

use mote::{Energy, Heard, Transmit, Wake};
use proto::{Channel, Eui, air::MAX_FRAME};

type Buffer = [u8; MAX_FRAME];

/// What the radio reports after listening. `length` is 0 if no frame with a good checksum arrived.
#[repr(C)]
struct Reception {
    length: u8,
    rssi_dbm: i8,
    before_dbm: i8,
    late_us: i16,
}

unsafe extern "C" {
    safe fn board_eui() -> u64;
    safe fn board_entropy() -> u64;
    safe fn board_sleep(slots: u32, shift_us: i32);
    safe fn board_reset() -> !;
    safe fn board_send(channel: u8, level: u8, frame: &u8, length: usize);
    safe fn board_send_ack(level: u8, frame: &u8, length: usize);
    safe fn board_listen(channel: u8, whole_slot: bool, frame: &mut Buffer) -> Reception;
    safe fn board_listen_for_ack(frame: &mut Buffer) -> Reception;
}

pub fn eui() -> Eui {
    Eui(board_eui())
}

pub fn entropy() -> u64 {
    board_entropy()
}

pub fn sleep(wake: Wake) {
    board_sleep(wake.slots, wake.shift_us);
}

pub fn reset() -> ! {
    board_reset()
}

pub fn send(channel: Channel, transmit: &Transmit) {
    board_send(channel.number(), transmit.level, &transmit.frame[0], transmit.frame.len());
}

pub fn send_ack(transmit: &Transmit) {
    board_send_ack(transmit.level, &transmit.frame[0], transmit.frame.len());
}

pub fn listen(channel: Channel, whole_slot: bool, buffer: &mut Buffer) -> Result<Heard<'_>, Energy> {
    heard(board_listen(channel.number(), whole_slot, buffer), buffer)
}

pub fn listen_for_ack(buffer: &mut Buffer) -> Result<Heard<'_>, Energy> {
    heard(board_listen_for_ack(buffer), buffer)
}

fn heard(reception: Reception, buffer: &Buffer) -> Result<Heard<'_>, Energy> {
    let Reception { length, rssi_dbm, before_dbm, late_us } = reception;
    let frame = buffer.get(..length.into()).filter(|frame| !frame.is_empty());
    frame.map(|frame| Heard { frame, rssi_dbm, late_us }).ok_or(Energy { before_dbm, after_dbm: rssi_dbm })
}

#[cfg(not(feature = "coordinator"))]
pub use sensor::{key, sense};

#[cfg(not(feature = "coordinator"))]
mod sensor {
    unsafe extern "C" {
        safe fn board_key(key: &mut [u8; 16]);
        safe fn board_sense(value: &mut i32) -> bool;
    }

    pub fn key() -> proto::Key {
        let mut key = [0; 16];
        board_key(&mut key);
        proto::Key(key)
    }

    pub fn sense() -> Option<i32> {
        let mut value = 0;
        board_sense(&mut value).then_some(value)
    }
}

#[cfg(feature = "coordinator")]
pub mod uart {
    use core::alloc::{GlobalAlloc, Layout};

    unsafe extern "C" {
        safe fn board_uart_read(bytes: &mut [u8; 256]) -> usize;
        safe fn board_uart_write(bytes: *const u8, length: usize) -> usize;
        fn aligned_alloc(align: usize, size: usize) -> *mut u8;
        fn free(memory: *mut u8);
    }

    /// What has arrived, without waiting.
    pub fn read(buffer: &mut [u8; 256]) -> &[u8] {
        let length = board_uart_read(buffer).min(buffer.len());
        &buffer[..length]
    }

    /// How many bytes the UART took, without waiting.
    pub fn write(bytes: &[u8]) -> usize {
        board_uart_write(bytes.as_ptr(), bytes.len()).min(bytes.len())
    }

    /// The C library's heap.
    struct Heap;

    #[global_allocator]
    static HEAP: Heap = Heap;

    // SAFETY: `aligned_alloc` and `free` keep the contract of an allocator.
    unsafe impl GlobalAlloc for Heap {
        unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
            unsafe { aligned_alloc(layout.align(), layout.pad_to_align().size()) }
        }

        unsafe fn dealloc(&self, memory: *mut u8, _: Layout) {
            unsafe { free(memory) }
        }
    }
}
