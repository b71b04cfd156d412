//! All of the firmware's `unsafe`: the core's interrupt masks, the memory that the linker lays out, and the registers
//! that only Nordic's errata name.

#![allow(unsafe_code)]

use core::{
    alloc::{GlobalAlloc, Layout},
    ptr::with_exposed_provenance_mut,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

use cortex_m::peripheral::NVIC;
use cortex_m_rt::{ExceptionFrame, STACK_PAINT_VALUE, exception};
use embedded_alloc::LlffHeap;
use nrf_pac::{
    Interrupt,
    common::{RW, Reg},
};

use super::{flash, power};

// SAFETY: memory.x, build.rs and cortex-m-rt define these symbols. Only their addresses are used.
unsafe extern "C" {
    static _stack_end: u32;
    static _stack_start: u32;
    static __sheap: u32;
    static __eheap: u32;
    static _settings: u32;
    static _archive: u32;
}

/// A heap that remembers how full it has been.
struct Heap {
    blocks: LlffHeap,
    peak: AtomicUsize,
}

#[global_allocator]
static ALLOCATOR: Heap = Heap { blocks: LlffHeap::empty(), peak: AtomicUsize::new(0) };

// SAFETY: every call goes to an allocator that keeps the contract.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller has promised what this call needs.
        let block = unsafe { self.blocks.alloc(layout) };
        self.peak.fetch_max(self.blocks.used(), Relaxed);
        block
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller has promised what this call needs.
        unsafe { self.blocks.dealloc(block, layout) }
    }
}

/// The most bytes that the heap has held, and its room.
pub(crate) fn heap_use() -> [usize; 2] {
    [ALLOCATOR.peak.load(Relaxed), ALLOCATOR.blocks.used() + ALLOCATOR.blocks.free()]
}

/// Masks all interrupts for good, whatever a bootloader left enabled, and gives the heap its memory.
pub(crate) fn take_over() {
    cortex_m::interrupt::disable();
    // SAFETY: the NVIC is always there, and ones in ICER only disable lines. The chip has 48.
    unsafe { (&(*NVIC::PTR).icer)[..2].iter().for_each(|lines| lines.write(u32::MAX)) };
    let (start, end) = ((&raw const __sheap).addr(), (&raw const __eheap).addr());
    // SAFETY: the linker puts nothing between these symbols. `init` panics if it is called again.
    unsafe { ALLOCATOR.blocks.init(start, end - start) };
}

/// Lets a peripheral's line end WFI.
pub(super) fn let_wake(line: Interrupt) {
    // SAFETY: PRIMASK stays set, so no handler runs and no critical section is broken.
    unsafe { NVIC::unmask(line) };
}

/// The most bytes that the stack has held, and its room.
pub(crate) fn stack_use() -> [usize; 2] {
    let (bottom, top) = ((&raw const _stack_end).addr(), (&raw const _stack_start).addr());
    // SAFETY: these are aligned words of RAM, which start-up painted. The search ends at the first word that was
    // ever used, so it reads no frame that is alive.
    let is_used =
        |at: &usize| unsafe { with_exposed_provenance_mut::<u32>(*at).read_volatile() } != STACK_PAINT_VALUE;
    [top - (bottom..top).step_by(4).find(is_used).unwrap_or(top), top - bottom]
}

/// A word of the two pages that hold the settings.
pub(super) fn settings_word(page: usize, word: usize) -> Reg<u32, RW> {
    assert!(page < flash::PAGES && word < flash::PAGE_WORDS);
    let address = (&raw const _settings).addr() + 4 * (page * flash::PAGE_WORDS + word);
    // SAFETY: the word lies in flash that memory.x keeps free of code and of anything that Rust refers to.
    unsafe { Reg::from_ptr(with_exposed_provenance_mut(address)) }
}

/// A word of the pages that hold a mote's readings.
pub(super) fn archive_word(word: usize) -> Reg<u32, RW> {
    assert!(word < flash::ARCHIVE_PAGES * flash::PAGE_WORDS);
    // SAFETY: the word lies in flash that memory.x keeps free of code and of anything that Rust refers to.
    unsafe { Reg::from_ptr(with_exposed_provenance_mut((&raw const _archive).addr() + 4 * word)) }
}

/// Registers that the SVD lacks. Their addresses are those in Nordic's errata and `nrfx_usbd.c`.
#[derive(Clone, Copy)]
#[repr(usize)]
pub(super) enum Hidden {
    Unlock = 0x4006_ec00,
    Erratum171 = 0x4006_ec14,
    Erratum187 = 0x4006_ed14,
    Erratum199 = 0x4002_7c1c,
    Erratum246 = 0x4007_ac84,
}

impl Hidden {
    pub(super) fn register(self) -> Reg<u32, RW> {
        // SAFETY: each is a peripheral's register on every nRF52840, and none can reach memory.
        unsafe { Reg::from_ptr(with_exposed_provenance_mut(self as usize)) }
    }
}

// SAFETY: cortex-m-rt marks these two handlers unsafe because they can interrupt a critical section. They share no
// state with the program, and never return to it.
#[exception]
unsafe fn HardFault(_: &ExceptionFrame) -> ! {
    power::crash(power::Crash::Fault)
}

#[exception]
unsafe fn DefaultHandler(_: i16) -> ! {
    power::crash(power::Crash::Fault)
}
